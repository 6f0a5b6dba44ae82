"""Results as rows, which the command line and the report both show."""
