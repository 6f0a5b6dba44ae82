"""HDF5 formats, cache keys and atomic writes."""
