"""What the spike does to coherence."""

from eyespike.plots.blocks import Finding, Methods
from eyespike.stages import coherence, detection, recording
from eyespike.subject import Subject
from eyespike.support.words import span


def conclude(subject: Subject) -> Finding:
    """How many pairs become more coherent at saccades, in each montage."""
    shares = {name: (one.pairs.sign > 0).mean("pair").values for name, one in coherence.changes(subject).items()}
    plain, imaginary = shares.pop(coherence.MONTAGES[0])
    words = {"bipolar": "In a bipolar montage", "cleaned": "After cleaning"}
    details = {words[name]: f"{share[0]:.1%} of pairs" for name, share in shares.items()}
    details["Its imaginary part, blind to instantaneous mixing"] = f"{imaginary:.1%} of pairs"
    if recording.load(subject).bipolar:
        details["Montage"] = "Bipolar throughout, also where a figure says common reference"
    spurious = bool(plain > 0.02 and detection.spike(subject).source)
    text = "Gamma coherence that varies with the saccade rate should not be read as coupling." * spurious
    headline = f"At saccade onset, gamma coherence rises in {plain:.1%} of channel pairs."
    if spurious:
        headline = f"Saccades can fake coupling: gamma coherence rises with them in {plain:.0%} of channel pairs."
    return Finding(headline, text, rank=50, metrics={"coherent_pairs": float(plain)}, details=details)


def methods(subject: Subject) -> Methods:
    """How coherence was taken and tested."""
    settings = subject.params.coherence
    beyond = ", beyond the change in a spike-free surrogate," * detection.selected(subject)
    return Methods(
        f"Multitaper coherence ({settings.n_tapers} tapers, time-bandwidth {settings.time_bandwidth:g}) and its "
        f"imaginary part (Nolte et al., 2004) were compared between {1000 * settings.window:g} ms centred on saccade "
        f"onset and the window before it. A change counted if all {settings.n_bootstrap} bootstrap resamples agreed "
        f"on its sign{beyond} at over half of the frequencies in "
        f"{span(recording.load(subject).usable(settings.test_band))} (Kovach et al., 2011).",
        ("kovach", "nolte"),
    )
