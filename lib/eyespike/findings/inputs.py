"""What was understood of the files, in words."""

from eyespike.plots.blocks import Finding, Note
from eyespike.stages import inputs
from eyespike.subject import Subject


def understood(subject: Subject) -> list[Finding | Note]:
    """How the trials came about, and in amber each premise that nothing could check."""
    account = inputs.account(subject)
    blocks: list[Finding | Note] = [Note(" ".join(account.trials))] * bool(account.trials)
    if account.cautions:
        blocks.append(Finding("Check how the input was read.", " ".join(account.cautions), "caution", 14))
    return blocks
