"""Two lines that meet."""
