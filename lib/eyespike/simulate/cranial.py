"""Many weak cranial muscles, or visual gamma, added to real scalp EEG in trials at random times."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from eyespike.io import kinds
from eyespike.io.names import name_key
from eyespike.methods.head import head_model
from eyespike.methods.head.anatomy import dipole_field
from eyespike.simulate import background, eyes, files
from eyespike.simulate.scalp import sites

#: The middle and the spread of each group of muscles, on the right side (MNI, mm).
GROUPS = {
    "neck": ((20, -100, -25), (25, 8, 20)),
    "jaw": ((75, 5, -15), (3, 20, 20)),
    "forehead": ((25, 75, 15), (20, 3, 15)),
}
_CENTER = np.array([0.0, -18.0, 5.0])
_LEFT_MASTOID = (-78.0, -45.0, -50.0)


def muscle_places(group: str, n_muscles: int, rng: np.random.Generator) -> np.ndarray:
    """(n, 3) MNI positions on both sides, 5 to 20 mm under the skin but outside the skull."""
    places = rng.normal(*GROUPS[group], (n_muscles, 3))
    places[::2, 0] *= -1
    outward = (places - _CENTER) / np.linalg.norm(places - _CENTER, axis=1, keepdims=True)
    under_skin = head_model.depth("head", places) - rng.uniform(5, 20, n_muscles)
    return places + outward * np.maximum(under_skin, head_model.depth("inner_skull-bem", places) + 8)[:, None]


def askew(electrodes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Where a cap's electrodes really are: turned by 3°, up to 5% larger or smaller, and each 3 mm off."""
    turned = Rotation.from_rotvec(rng.normal(0, 3, 3), degrees=True).apply(electrodes - _CENTER)
    return turned * rng.uniform(0.95, 1.05) + _CENTER + rng.normal(0, 3, electrodes.shape)


def visual_field(electrodes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The potential of a dipole somewhere in visual cortex, in concentric spheres."""
    import mne

    radius = np.linalg.norm(electrodes - _CENTER, axis=1).mean() / 1000
    spheres = mne.make_sphere_model(
        _CENTER / 1000, radius, relative_radii=(0.88, 0.93, 1), sigmas=(0.33, 0.012, 0.33), verbose="error"
    )
    forward = head_model.mne_forward(electrodes, rng.normal((0, -82, 15), (10, 2, 6), (1, 3)), spheres)
    return head_model.leadfield_of(forward)[0] @ rng.normal((0, -1, 0.3), 0.3)


def plant(
    raw: Any, folder: Path, seed: int, group: str = "neck", n_muscles: int = 12, muscle: float = 0.6, gamma: float = 0.0
) -> Path:
    """Write an `mne.io.Raw` with sources added during its trials, and return its params file.

    ``muscle`` and ``gamma`` are each source's RMS on its strongest channel (µV). The cap is askew and of another size
    than the template's, and the reference is the left mastoid. Channels without a 10-05 name get nothing.
    """
    import mne

    rng, standard, sfreq = np.random.default_rng(seed), kinds.standard_positions(), raw.info["sfreq"]
    rows = [row for row, name in enumerate(raw.ch_names) if name_key(name) in standard]
    cap = askew(np.vstack([sites(raw.ch_names[row] for row in rows), _LEFT_MASTOID]), rng)
    onsets = np.cumsum(rng.uniform(1.7, 2.3, int(raw.times[-1])))
    onsets = onsets[onsets < raw.times[-1] - 2]
    during = np.interp(eyes.since(onsets, raw.times), [0.05, 0.1, 0.8, 0.9], [0, 1, 1, 0])

    sources: list[tuple[np.ndarray, float, Any]] = [
        (dipole_field(cap, place, rng.normal(size=3), rng.uniform(5, 15)), muscle, background.emg)
        for place in muscle_places(group, n_muscles, rng)
    ]
    if gamma:
        sources.append((visual_field(cap, rng), gamma, partial(background.band_noise, (55, 90))))
    data = raw.get_data()
    for field, size, noise in sources:
        gains = rng.lognormal(0, 0.2, len(onsets) + 1)[np.searchsorted(onsets, raw.times)]
        pattern = (field[:-1] - field[-1]) / np.abs(field[:-1] - np.median(field)).max()
        data[rows] += 1e-6 * size * np.outer(pattern, noise(sfreq, raw.n_times, rng) * during * gains)
    folder.mkdir(parents=True, exist_ok=True)
    planted = mne.io.RawArray(data, raw.info, verbose="error").set_annotations(mne.Annotations(onsets, 0, "1"))
    planted.save(folder / "planted_raw.fif", overwrite=True, verbose="error")
    files.write_params(
        folder / "params.yaml", {"subject": "planted", "recording": "planted_raw.fif", "trials": {"event": 1}}
    )
    return folder / "params.yaml"
