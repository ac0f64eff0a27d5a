"""The subjects of ``eyespike demo``."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from eyespike.params.edit import save_settings
from eyespike.simulate.ieeg import simulate_subject

_SEEDS = (1, 2, 4, 5, 6, 7, 8, 9, 10, 11)


def write(folder: Path, everything: bool) -> list[Path]:
    """Simulate whichever subjects are not there yet, and return all their params files.

    With ``everything`` there is one MEG, and three of each kind that the group page pools; sub-03 has no tracker.
    """
    # Busy trials have more saccades, which makes a false effect at the pole, and more gamma at one contact.
    compared = partial(simulate_subject, sfreq=512, conditions=True, busy_gamma={6: 5.0})
    makers: dict[str, Callable[..., Any]] = {"01": partial(compared, n_trials=96, spike=65, calm_saccades=0.15)}
    if everything:
        from eyespike.simulate.meg import simulate_meg
        from eyespike.simulate.motor import simulate_motor
        from eyespike.simulate.scalp import simulate_scalp

        # Three people can show an effect only if theirs are of much the same size, so these are set to match the first.
        smaller = partial(compared, n_contacts=24, n_trials=36, gamma={10: 2.5})
        makers["02"] = partial(smaller, spike=56, calm_saccades=0.3, busy_gamma={6: 5.3})
        makers["03"] = partial(smaller, spike=92, calm_saccades=0.1, busy_gamma={6: 5.3}, tracker=False)
        makers |= {f"scalp{k}": simulate_scalp for k in (1, 2, 3)} | {"meg1": simulate_meg}
        makers |= {f"motor{k}": simulate_motor for k in (1, 2, 3)}
    for (label, simulate), seed in zip(makers.items(), _SEEDS, strict=False):
        if not (folder / f"sub-{label}" / "params.yaml").exists():
            print(f"Simulating sub-{label}", file=sys.stderr)
            truth = simulate(folder / f"sub-{label}", seed, label)
            if label not in ("01", "scalp1"):  # the full comparison takes a second ICA, and once is enough
                save_settings(truth.params_file, {"cleaning.compare": ["ica", "bipolar"]})
    return [folder / f"sub-{label}" / "params.yaml" for label in makers]
