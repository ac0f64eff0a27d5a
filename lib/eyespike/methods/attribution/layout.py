"""What each channel is, where it lies, and how far a source outside the brain must reach among the contacts."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.spatial import distance

from eyespike.methods.head.anatomy import FAR
from eyespike.methods.head.surround import Fields

_PITCH, _APART = 5.0, 30.0  # mm that are assumed along a shaft, and between contacts of which nothing is known
_LONGEST_SHAFT, _NEIGHBOURS = 20, 8  # contacts
#: It takes this many far contacts to tell a broad field from a local one.
FEWEST_FAR = 3


@dataclass(frozen=True)
class Layout:
    """The channels of `Trials`.

    Attributes
    ----------
    kinds
        For each: "contact", "scalp" (EEG or MEG), or "eog" or "emg", which are only witnesses.
    scale
        By what each was multiplied, so that noisy channels count less.
    distances, wide
        From `distances`.
    eyes
        Channels × the fields of the eye muscles, as recorded. It may have no columns.
    bipolar
        Are the contacts pairs? Then every field falls off faster.
    heads
        For scalp EEG and for MEG, the fields of sources inside and outside the skull, where they are known.
    chained
        For each pair's index, those of the pairs before and after it, in a chain of three or more.
    magnetic
        The indices of the MEG sensors.
    """

    kinds: np.ndarray
    scale: np.ndarray
    distances: np.ndarray
    wide: bool
    eyes: np.ndarray
    bipolar: bool = False
    heads: Sequence[Fields] = ()
    chained: dict[int, list[int]] = field(default_factory=dict)
    magnetic: Sequence[int] = ()

    @property
    def contacts(self) -> np.ndarray:
        """A mask of the intracranial channels."""
        return self.kinds == "contact"

    @property
    def judged(self) -> np.ndarray:
        """The indices of the channels that are no mere witnesses."""
        return np.flatnonzero(np.isin(self.kinds, ["contact", "scalp"]))

    def far(self, *contacts: int) -> np.ndarray:
        """A mask of the contacts that are over `FAR` from all the ``contacts`` with these indices."""
        return self.contacts & (self.distances[list(contacts)] > FAR).all(axis=0)

    def narrowest(self, contact: int) -> np.ndarray:
        """What each channel sees, as scaled, of the narrowest outside source that gives 1 at the ``contact``.

        That is a dipole `FAR` from it that points at it.
        """
        field = (1 + (self.distances[contact] / FAR) ** 2) ** (-2 if self.bipolar else -1.5)
        return field * self.scale / self.scale[contact]


def chains(pairs: dict[int, tuple[str, str]]) -> dict[int, list[int]]:
    """`Layout.chained`, from each pair's two contacts."""
    linked = {at: [other for other, (c, d) in pairs.items() if b == c or a == d] for at, (a, b) in pairs.items()}
    return {at: own for at, own in linked.items() if any(len(linked[one]) > 1 for one in (at, *own))}


def distances(
    positions: np.ndarray, numbered: Sequence[tuple[str, int] | None], correlations: np.ndarray
) -> tuple[np.ndarray, bool]:
    """How far apart contacts are, as well as can be told.

    Parameters
    ----------
    positions
        Contacts × 3 in mm, NaN where unknown.
    numbered
        Each one's shaft and number, from its name. Too many for one shaft may lie in any way.
    correlations
        Contacts × contacts, of the background. Where nothing else tells, the most alike are taken as neighbours.

    Returns
    -------
    distances
        Contacts × contacts, in mm. An array that is too small to have far contacts is treated as of unknown shape.
    wide
        Are they known to lie so far apart that the brain cannot give the same to all?
    """
    shafts = pd.factorize(np.array([one[0] if one else "" for one in numbered]))[0]
    numbers = np.array([one[1] if one else np.nan for one in numbered])
    along = np.where(shafts[:, None] == shafts, _PITCH * np.abs(numbers[:, None] - numbers), _APART)
    along[(shafts[:, None] == shafts) & (np.bincount(shafts)[shafts] > _LONGEST_SHAFT)] = np.nan
    alike = pd.DataFrame(np.where(np.isnan(along), correlations, np.nan)).rank(axis=1, ascending=False).to_numpy()
    guessed = np.where(np.isnan(along), np.where(alike <= _NEIGHBOURS + 1, 2 * _PITCH, _APART), along)
    known = distance.cdist(positions, positions)
    extent = np.nanmax(known, initial=0)
    found = np.where(np.isnan(known) | (extent <= FAR), guessed, known)
    np.fill_diagonal(found, 0)
    return found, bool(extent > 3 * FAR if np.isfinite(known).mean() > 0.5 else shafts.max(initial=0) >= 2)
