"""Exposure under a changing stress."""
