"""Saccades from gaze, and the tracker's clock."""
