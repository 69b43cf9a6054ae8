"""The steps of ``read_life_data``: bytes, rows, the header, then numbers."""
