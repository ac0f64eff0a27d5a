"""What was understood of the files, in words."""

from eyespike.io import faults as known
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
    return [*blocks, *faults(subject)]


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
