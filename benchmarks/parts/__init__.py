"""Each module here is one part of `make bench`, with a function `run(bench)` that prints Markdown tables."""
