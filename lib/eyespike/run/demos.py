"""The subjects of ``eyespike demo``."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from eyespike.init import COMPARED
from eyespike.params.edit import save_settings
from eyespike.simulate.ieeg import simulate_subject
from eyespike.support.files import write_text
from eyespike.support.text import read_text

_SEEDS = (1, 2, 4, 5, 6, 7, 8, 9, 10, 11, 12)


def write(folder: Path, everything: bool) -> list[Path]:
    """Simulate whichever subjects are not there yet, and return all their params files.

    With ``everything`` there are one MEG, one of states, and three of each kind that is pooled; sub-03 has no tracker.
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
        makers["02"] = partial(smaller, spike=56, calm_saccades=0.3, busy_gamma={6: 5.6})
        makers["03"] = partial(smaller, spike=92, calm_saccades=0.1, busy_gamma={6: 6.1}, tracker=False)
        makers |= {f"scalp{k}": simulate_scalp for k in (1, 2, 3)} | {"meg1": simulate_meg}
        makers |= {f"motor{k}": simulate_motor for k in (1, 2, 3)}
        blocks = {"task": "fixation", "n_trials": 160, "trial_spacing": 2, "states": True, "block": 8, "drift": 2}
        jaw = {"temporalis": 10, "calm_muscle": 0.3}
        makers["states"] = partial(compared, n_contacts=14, responses=False, busy_gamma={9: 5.0}, **blocks, **jaw)
    for (label, simulate), seed in zip(makers.items(), _SEEDS, strict=False):
        if not (folder / f"sub-{label}" / "params.yaml").exists():
            print(f"Simulating sub-{label}", file=sys.stderr)
            truth = simulate(folder / f"sub-{label}", seed, label)
            save_settings(truth.params_file, {"cleaning.compare": list(COMPARED)})
            if label == "states":  # its contrast is not the others'
                write_text(truth.params_file, read_text(truth.params_file).replace("busy_calm", "states"))
    return [folder / f"sub-{label}" / "params.yaml" for label in makers]
