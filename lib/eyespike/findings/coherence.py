"""What the spike does to coherence."""

from eyespike.methods.signal.coherence import Change
from eyespike.plots.blocks import Finding, Methods
from eyespike.stages import coherence, detection
from eyespike.subject import Subject
from eyespike.support.words import span


def conclude(subject: Subject, changes: dict[str, Change] | None = None) -> Finding:
    """How many pairs become more coherent at saccades, in each montage. The first of ``changes`` is judged."""
    changes = changes or coherence.changes(subject)
    shares = {name: (one.pairs.sign > 0).mean("pair").values for name, one in changes.items()}
    plain, imaginary = shares.pop(next(iter(shares)))
    words = {"bipolar": "In a bipolar montage", "cleaned": "After cleaning"}
    details = {words.get(name, name): f"{share[0]:.1%} of pairs" for name, share in shares.items()}
    details["Its imaginary part, blind to instantaneous mixing"] = f"{imaginary:.1%} of pairs"
    spurious = bool(plain > 0.02 and detection.spike(subject).source)
    text = "Gamma coherence that varies with the saccade rate should not be read as coupling." * spurious
    headline = f"At saccade onset, gamma coherence rises in {plain:.1%} of channel pairs."
    if spurious:
        headline = f"Saccades can fake coupling: gamma coherence rises with them in {plain:.0%} of channel pairs."
    return Finding(headline, text, rank=50, metrics={"coherent_pairs": float(plain)}, details=details)


def methods(subject: Subject, changes: dict[str, Change] | None = None) -> Methods:
    """How coherence was taken and tested."""
    used = next(iter((changes or coherence.changes(subject)).values())).settings
    beyond = ", beyond the change in a spike-free surrogate," * used["surrogate"]
    return Methods(
        f"Multitaper coherence ({used['n_tapers']} tapers, time-bandwidth {used['time_bandwidth']:g}) and its "
        f"imaginary part (Nolte et al., 2004) were compared between {1000 * used['window']:g} ms centred on saccade "
        f"onset and the window before it. A change counted if all {used['n_bootstrap']} bootstrap resamples agreed "
        f"on its sign{beyond} at over half of the frequencies in {span(used['test_band'])} (Kovach et al., 2011).",
        ("kovach", "nolte"),
    )
