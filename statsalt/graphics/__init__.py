"""Figures drawn from arrays; the only place that imports matplotlib."""
