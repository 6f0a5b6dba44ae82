"""Spin waves of the effective spin model about a classical state, and least squares on them."""
