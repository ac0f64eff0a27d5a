"""Is my result brain or eye muscle? Saccadic spike analysis for iEEG, EEG and MEG."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported on first use, so that the command line starts at once.
_PUBLIC = {
    "InputError": "eyespike.errors",
    "Unavailable": "eyespike.errors",
    "Subject": "eyespike.interface.subject",
    "Study": "eyespike.study",
    "attribute": "eyespike.analysis.attribute",
    "map_movements": "eyespike.analysis.motor",
    "eye_fields": "eyespike.analysis.meg",
    "scalp_response": "eyespike.analysis.scalp",
    "coherence_change": "eyespike.analysis.coherence",
    "OverlapModel": "eyespike.analysis.overlap",
    "event_potentials": "eyespike.analysis.potentials",
    "phase_clustering": "eyespike.analysis.clustering",
    "load_params": "eyespike.params.load",
    "clean_raw": "eyespike.api",
    "SpikeModel": "eyespike.analysis.spike_model",
    "read_spike_model": "eyespike.analysis.spike_model",
    "simulate_subject": "eyespike.simulate.ieeg",
}
__all__ = list(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name in _PUBLIC:
        return getattr(import_module(_PUBLIC[name]), name)
    raise AttributeError(f"module 'eyespike' has no attribute {name!r}")
