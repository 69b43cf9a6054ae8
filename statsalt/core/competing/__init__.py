"""Independent failure modes."""
