"""The classes of the Python API."""
