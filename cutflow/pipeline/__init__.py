"""The stages, what is cached, and where work runs."""
