"""The eyes' artifacts in MEG (Gawne 2017)."""
