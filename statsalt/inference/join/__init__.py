"""Intervals and tests that allow for an estimated join."""
