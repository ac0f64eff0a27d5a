"""What was understood of the files, in words."""

import numpy as np

from eyespike.plots.blocks import Finding, Note
from eyespike.stages import inputs
from eyespike.subject import Subject


def understood(subject: Subject) -> list[Finding | Note]:
    """How the trials came about, and in amber each premise that nothing could check."""
    account = inputs.account(subject)
    blocks: list[Finding | Note] = [Note(" ".join(account.trials))] * bool(account.trials)
    if account.cautions:
        blocks.append(Finding("Check how the input was read.", " ".join(account.cautions), "caution", 14))
    if (shifts := inputs.misplaced(subject)) is not None:
        shift = float(np.median(shifts))
        text = (
            f"No spike shows at the tracker's saccades, but {len(shifts)} spikes in the recording match them "
            f"{abs(shift):.3f} s {'later' if shift > 0 else 'earlier'}. So the gaze is misaligned, and nothing below "
            "that rests on saccades can be trusted. Check `gaze.offset`, `gaze.lag` and which edge or message is the "
            "trigger. Trials that come from the same triggers may be off as well."
        )
        blocks.append(Finding("The gaze does not line up with the recording.", text, "caution", 1, {"gaze_off": shift}))
    return blocks
