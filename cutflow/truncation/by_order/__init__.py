"""Truncation by a target order in t/U."""
