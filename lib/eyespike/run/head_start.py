"""What a run's second kernel computes while the first finds the spike, which all notebooks wait for."""

from contextlib import suppress

from eyespike.stages import attribution, cleaning, components, detection
from eyespike.subject import Subject


def take(params_file: str, out_dir: str) -> None:
    """Fill the cache for the notebooks on cleaning and on spectra. They will meet any fault again, and report it."""
    with suppress(Exception):
        subject = Subject(params_file, out_dir)
        if subject.params.trials:
            attribution.stimulation(subject)
    with suppress(Exception):
        if len(detection.found(subject)):
            components.unranked(subject)
        if "ica_overweighted" in subject.params.cleaning.compare:
            cleaning.fit(subject, "ica_overweighted")
