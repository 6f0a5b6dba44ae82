"""Which terms and products the flow keeps."""
