"""Arrays to numbers. Nothing here knows pandas or statsmodels."""
