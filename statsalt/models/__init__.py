"""The statsmodels classes, and what their results share."""
