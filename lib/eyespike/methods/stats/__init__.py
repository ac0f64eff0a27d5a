"""Tests, estimates and robust summaries that every subject shares."""
