"""Scalp gamma among cranial muscles (Hipp and Siegel 2013)."""
