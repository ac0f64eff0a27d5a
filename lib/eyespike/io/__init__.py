"""Files in: recordings, gaze, electrodes and tables."""
