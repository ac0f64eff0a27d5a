"""Rendering executed notebooks as one offline page."""
