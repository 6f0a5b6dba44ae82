"""Speed and memory, beside their baselines. Run `make bench`."""
