"""Cached steps that join a subject's files and settings to the methods. Notebooks call these."""
