"""Figures, tables and one HTML page of what is solved."""
