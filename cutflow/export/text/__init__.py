"""Text, LaTeX and scripts."""
