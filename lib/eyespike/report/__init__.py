"""Executing notebooks and rendering them as one offline page."""
