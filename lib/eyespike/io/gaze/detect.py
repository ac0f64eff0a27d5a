"""Telling a gaze file's format."""

from eyespike.io.gaze import plain
from eyespike.io.gaze.track import Track
from eyespike.params.inputs import GazeFile


def read_track(settings: GazeFile) -> Track:
    """Read a gaze file with the reader that its content calls for."""
    if settings.file.suffix in (".fif", ".vhdr", ".edf", ".bdf", ".set"):
        return plain.read_channels(settings)
    return plain.read_plain(settings)
