"""Intervals for regression quantiles."""
