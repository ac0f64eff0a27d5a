"""What a channel is, from its name and place, where the file does not say."""

import re
from collections import defaultdict
from functools import cache

import numpy as np

from eyespike.io.names import bare, name_key, split_contact

INTRACRANIAL = ("ecog", "seeg", "dbs")
BRAIN = (*INTRACRANIAL, "eeg", "mag", "grad")
_TEN_TWENTY = r"fp[12]|[fp][3478]|c[34]|t[3-8]|o[12]"
_AUXILIARY = {
    "ecg": r"(ecg|ekg)(?!.*grid).*",
    "eog": r"[hvlr]?[ _-]?eog.*|[hv]eo[lrug]?|[lr]oc",
    "emg": r"[lr]?[ _-]?emg.*|chin\d?",
    "stim": r"status|trig(ger)?s?([ _-]?\d+)?|sti ?\d{3}|stim|ttl([ _-]?\d+)?"
    r"|events?|mkr\d*\+?(-mkr\d*-)?|(hardware|software)?[ _-]?markers?|digital.*",
    "misc": r"dc ?\d+|(ainp|(left |right )?aux|exg|erg|gsr|misc|analog|adc|bip|mark)[ _-]?\d*"
    r"|(spo2|sao2|etco2|co2wave).*"
    r"|osat|pr|hr|pleth|puls(e|e ?rate|\+)?|beat\+?|resp.*|temp|photo.*|diode|audio|mic|sync|\$.*|e|-*|-\d+"
    r"|acc[ _-]?[xyz].*|.*(gaze|pupil|eye[ _-]?[xy]|[xy]pos).*|[lr][ _-]area|time|input"
    r"|.*(time[ _-]?stamp|counter|battery|gyro|accel|packet|quality).*|interpolated?|validation.*|raw[ _-]?cq|cq[ _-].*"
    r"|sample[ _-]?(index|number|count)?|marker[ _-]?(index|type|value.*)",
}


def auxiliary_type(name: str) -> str | None:
    """The type that a name such as EKG1, DC01 or TRIG gives away."""
    prefixed = re.match(r"(eog|ecg|ekg|emg|resp|sao2|temp|event) ", name.lower())
    if prefixed:
        return {"ekg": "ecg", "sao2": "misc", "temp": "misc", "resp": "misc", "event": "stim"}.get(
            prefixed[1], prefixed[1]
        )
    plain = bare(name).lower()
    return next((kind for kind, pattern in _AUXILIARY.items() if re.fullmatch(pattern, plain)), None)


@cache
def standard_positions() -> dict[str, np.ndarray]:
    """10-05 positions in the head frame (mm), by ``name_key``."""
    import mne

    montage = mne.channels.make_standard_montage("colin27_1005")
    to_head = mne.channels.compute_native_head_t(montage, verbose="error")["trans"]
    points = montage.get_positions()["ch_pos"]
    return {name_key(name): 1000 * (to_head[:3, :3] @ xyz + to_head[:3, 3]) for name, xyz in points.items()}


def shafts(names: list[str]) -> dict[str, list[int]]:
    """Indices of the channels by shaft, in contact order, for shafts with four contacts in a row."""
    groups: dict[str, dict[int, int]] = defaultdict(dict)
    for index, name in enumerate(names):
        if contact := split_contact(name):
            groups[contact[0]][contact[1]] = index
    return {
        shaft: [members[number] for number in sorted(members)]
        for shaft, members in groups.items()
        # T3 to T6 are the only four in a row of the 10-20 system.
        if any(all(n + step in members for step in range(4)) for n in members) and set(members) != {3, 4, 5, 6}
    }


def is_scalp_montage(names: list[str]) -> bool:
    """Whether these are 10-05 names. Depth electrodes are called F1, C3 or T5 too, but never Cz."""
    standard = [name for name in names if name_key(name) in standard_positions()]
    midline = any(name_key(name).endswith("z") for name in standard)
    return len(standard) >= len(names) / 2 and len(standard) > 0 and (midline or not shafts(names))


def scalp_among_contacts(names: list[str]) -> list[int]:
    """The scalp electrodes, or pairs of them, that were recorded along with intracranial ones.

    With a midline electrode such as Cz, any 10-05 name off a shaft counts. Without one it must be a 10-20 name, as must
    all others with its letters.

    Examples
    --------
    >>> scalp_among_contacts(["F1", "F2", "F3", "Fp1", "T7-P7", "A1"])
    [3, 4]
    """
    plain = [bare(name).split("-")[0] for name in names]
    on_shaft = {index for members in shafts(plain).values() for index in members}
    scalp = [i for i, name in enumerate(plain) if i not in on_shaft and name_key(name) in standard_positions()]
    if any(name_key(plain[index]).endswith("z") for index in scalp):
        return scalp
    others = {name.casefold().rstrip("0123456789") for name in plain if not re.fullmatch(_TEN_TWENTY, name.casefold())}
    return [index for index in scalp if plain[index].casefold().rstrip("0123456789") not in others]


def guess_type(names: list[str], xyz: np.ndarray) -> tuple[str, str] | None:
    """The type of a recording's brain channels and the evidence for it, if that is good."""
    if is_scalp_montage(names):
        return "eeg", "the channels have 10-05 names"
    steps, straight = [], []
    for members in shafts(names).values():
        points = xyz[members][np.isfinite(xyz[members]).all(axis=1)]
        if len(points) >= 4:
            spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
            steps += [np.median(np.linalg.norm(np.diff(points, axis=0), axis=1))] * len(points)
            straight += [spread[1] < 0.1 * spread[0]] * len(points)
    if len(steps) >= len(names) / 2 and steps:
        step = np.array(steps)
        if np.mean(np.array(straight) & (step < 7.5)) > 0.5:
            return "seeg", f"the contacts lie on straight lines, {np.median(step):.1f} mm apart"
        if np.median(step) < 13:
            return "ecog", f"the contacts lie in strips or grids, {np.median(step):.1f} mm apart"
        return None
    labels = [name.upper() for name in names]
    for word, kind in (("SEEG", "seeg"), ("ECOG", "ecog"), ("GRID", "ecog")):
        if sum(word in label for label in labels) > len(names) / 2:
            return kind, f"the channels' names say {word}"
    if sum("'" in shaft for shaft in shafts(names)) >= 2:
        return "seeg", "shafts are named with primes, as in stereo-EEG"
    return None
