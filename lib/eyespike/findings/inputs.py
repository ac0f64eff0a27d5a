"""What was understood of the files, in words."""

import numpy as np

from eyespike.io import faults as known
from eyespike.io.preprocessed import INTERPOLATED
from eyespike.methods.attribution.trials import ABOVE, LOUD
from eyespike.plots.blocks import Finding, Note
from eyespike.stages import inputs, recording
from eyespike.subject import Subject
from eyespike.support.words import count, listed


def understood(subject: Subject) -> list[Finding | Note]:
    """How the trials came about, and in amber each premise that nothing could check."""
    account = inputs.account(subject)
    blocks: list[Finding | Note] = [Note(" ".join(account.trials))] * bool(account.trials)
    if account.cautions:
        blocks.append(Finding("Check how the input was read.", " ".join(account.cautions), "caution", 14))
    return [*blocks, *faults(subject), *preprocessed(subject)]


def preprocessed(subject: Subject) -> list[Finding]:
    """What an earlier preprocessing has put beyond checking."""
    data, signs, text = recording.load(subject), [], []
    header, scalp = data.header, recording.modality(data.header) != "ieeg"
    if header.lost_rank:
        signs.append(f"{count(header.lost_rank, 'dimension')} removed")
        text.append(
            "Components were taken out, as by ICA. That also hides the saccades, blinks and muscle by which an "
            "artifact is known, and spreads what is left of them, so finding none here does not show that none was "
            "there."
        )
    if len(named := header.channels.name[header.channels.why_bad == INTERPOLATED]):
        signs.append(f"{count(len(named), 'channel')} interpolated")
        text.append(
            f"What only repeats other channels is no evidence, and gets no verdict: {listed(named, 20)}. "
            "channels.types keeps such a channel."
        )
    # An amplifier's own filter, near the Nyquist frequency, is no preprocessing.
    if header.lowpass < min(LOUD[1] if scalp else np.sqrt(np.prod(ABOVE)), 0.35 * header.sfreq):
        signs.append(f"a low-pass at {header.lowpass:.0f} Hz")
        text.append(
            "Muscle and the spike are known by their power above that, so they may pass unseen"
            + (", and a rhythm near it cannot be told from them." if scalp else ", or for a contact's own gamma.")
        )
    if not signs:
        return []
    text.append("The raw recording would settle it.")
    headline = f"The recording was already preprocessed ({listed(signs)}), which limits what can be checked."
    metrics = {"lost_rank": header.lost_rank, "n_interpolated": len(named), "lowpass": header.lowpass}
    return [Finding(headline, " ".join(text), "caution", 8, metrics, evidence="Channels, as")]


def faults(subject: Subject) -> list[Finding]:
    """What the samples showed to be wrong: faulty channels, and another mains than the one given."""
    header, found = recording.load(subject).header, []
    if len(faulty := header.channels[header.channels.why_bad.isin(known.REASONS)]):
        named = listed(faulty.name + " (" + faulty.why_bad + ")", 20)
        text = f"{named}. No analysis uses or cleans such a channel."
        if faulty.why_bad.isin([known.UNSTEADY, known.TOO_LARGE]).any():
            text += " If such a size is real, name the channel in channels.types, which keeps it."
        headline = f"{count(len(faulty), 'faulty channel')} {'were' if len(faulty) > 1 else 'was'} left out."
        found.append(
            Finding(headline, text, "caution", 44, {"n_faulty_channels": len(faulty)}, evidence="Channels, as")
        )
    if header.mains_doubt:
        found.append(
            Finding("The spectrum shows another mains frequency.", header.mains_doubt.replace("`", ""), "caution", 44)
        )
    return found
