"""Anatomy, forward models and the beamformer."""
