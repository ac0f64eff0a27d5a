"""Where the contacts are, and how far a source outside the brain must reach among them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd
from scipy.spatial import distance

from eyespike.methods.head.surround import Fields

#: True gamma is coherent over some millimetres. Contacts further apart than this (mm) share little of it.
FAR = 15.0
_REMOTE = 30.0  # mm
_SMALL_ARRAY = 50.0  # mm across: true gamma may be coherent over all of a smaller one
_WIDEST_BRAIN = 9.0  # mm at which the field of the widest patch of gamma that is allowed for has halved
_LEAST_REACH = (0.15, 0.02)  # beyond FAR and _REMOTE, of a source that is surely outside
_DEPTHS = (15.0, 45.0)  # mm from a contact to the sources outside: skull and scalp lie between
_N_SOURCES = 200
_PITCH, _BETWEEN_SHAFTS = 5.0, 25.0  # mm, assumed where there are no positions


@dataclass(frozen=True)
class Layout:
    """The channels of `Trials`: contacts first, then any EMG and EOG channels, which serve as witnesses.

    Attributes
    ----------
    places
        (contacts, 3) in mm.
    shafts
        A number for each contact's shaft if the places are only guessed from names; else None.
    scale
        By what each channel was multiplied.
    witnesses
        The type of each channel after the contacts.
    bipolar, intracranial
        What kind of recording it is.
    ocular
        Contacts × patterns that come from the eyes; it may have no columns.
    head
        For scalp EEG and MEG, the fields of sources inside and outside the skull, if the sensors' places are known.
    units
        Each contact's, if they differ.
    """

    places: np.ndarray
    shafts: np.ndarray | None
    scale: np.ndarray
    witnesses: tuple[str, ...] = ()
    bipolar: bool = False
    intracranial: bool = True
    ocular: np.ndarray | None = None
    head: Fields | None = None
    units: tuple[str, ...] = ()

    @cached_property
    def distances(self) -> np.ndarray:
        """Contacts × channels (mm). Witnesses are infinitely far."""
        apart = distance.cdist(self.places, self.places)
        return np.pad(apart, ((0, 0), (0, len(self.witnesses))), constant_values=np.inf)

    @cached_property
    def small(self) -> bool:
        """Could true gamma be coherent over the whole array?"""
        if self.shafts is not None:
            return len(set(self.shafts)) < 3
        return bool(self.distances[:, : len(self.places)].max() < _SMALL_ARRAY)

    @cached_property
    def known(self) -> np.ndarray:
        """Channels × the patterns of the reference and the eyes, each of unit size."""
        patterns = np.column_stack([np.ones(len(self.places)), *([] if self.ocular is None else self.ocular.T)])
        patterns = np.pad(patterns, ((0, len(self.witnesses)), (0, 0))) * self.scale[:, None]
        return patterns / np.linalg.norm(patterns, axis=0)

    def far(self, contact: int) -> np.ndarray:
        """The channels that do not see a contact's own gamma."""
        return np.flatnonzero(self.distances[contact] > FAR)

    @cached_property
    def fields(self) -> Callable[[int], np.ndarray]:
        """A fixed set of `sources` for each contact."""
        return cache(lambda contact: self.sources(contact, _N_SOURCES, np.random.default_rng(contact)))

    def sources(self, contact: int, n_sources: int, rng: np.random.Generator) -> np.ndarray:
        """Sources × channels: dipoles near a contact, but no nearer to any than a muscle can be.

        Half of them are seen against the average reference. Witnesses are taken to see none.
        """

        def directions(n: int) -> np.ndarray:
            drawn = rng.normal(size=(n, 3))
            return drawn / np.linalg.norm(drawn, axis=1, keepdims=True)

        tried = self.places[contact] + directions(6 * n_sources) * rng.uniform(*_DEPTHS, (6 * n_sources, 1))
        nearest = distance.cdist(tried, self.places).min(axis=1)
        offsets = self.places - tried[np.argsort(-np.minimum(nearest, _DEPTHS[0]), kind="stable")[:n_sources], None]
        moments = directions(n_sources)[:, None]

        def potential(offset: np.ndarray) -> np.ndarray:
            return np.sum(offset * moments, axis=-1) / np.sum(offset**2, axis=-1) ** 1.5

        fields = potential(offsets)
        if self.bipolar:
            fields -= potential(offsets + _PITCH * directions(n_sources)[:, None])
        else:
            fields[::2] -= fields[::2].mean(axis=1, keepdims=True)
        return np.pad(fields, ((0, 0), (0, len(self.witnesses)))) * self.scale

    def unscaled(self, pattern: np.ndarray) -> np.ndarray:
        """A pattern over the contacts alone, in the recording's own unit."""
        return (pattern / self.scale)[: len(self.places)]

    def largest(self, values: np.ndarray) -> np.ndarray:
        """For each contact, the largest of ``values`` among those with its unit."""
        return pd.Series(values).groupby(list(self.units) or np.zeros(len(values))).transform("max").to_numpy()

    def witness(self, pattern: np.ndarray) -> str:
        """The type of a witness that shows a pattern more clearly than any contact does, or ""."""
        strongest = int(np.abs(pattern).argmax()) - len(self.places)
        return self.witnesses[strongest] if strongest >= 0 else ""

    def ocular_share(self, pattern: np.ndarray) -> float:
        """How much of a pattern's power the eyes' own patterns hold, beyond what they would of any."""
        if self.ocular is None or not 0 < 2 * self.ocular.shape[1] < len(self.places):
            return 0.0
        own, chance = pattern[: len(self.places)], self.ocular.shape[1] / len(self.places)
        basis = np.linalg.qr(self.ocular * self.scale[: len(own), None])[0]
        return float((np.sum((own @ basis) ** 2) / (own @ own + 1e-30) - chance) / (1 - chance))

    def on_reference(self, pattern: np.ndarray) -> bool:
        """Is a pattern much the same on all contacts?"""
        own = self.unscaled(pattern)
        return bool(np.quantile(np.abs(own - np.median(own)), 0.8) < 0.25 * abs(np.median(own)))

    def outside(self, pattern: np.ndarray) -> bool:
        """Does a pattern surely come from outside the brain?

        It does if it falls off from its own peak more slowly than any patch of true gamma would on this layout.
        """
        if self.witness(pattern) == "emg":
            return True
        if not self.intracranial:
            return self.ocular_share(pattern) > 0.9
        if self.witness(pattern) or self.small:
            return bool(self.witness(pattern))
        own = self.unscaled(pattern)
        peak = int(np.abs(own).argmax())
        own, apart = own / own[peak], self.distances[peak, : len(own)]
        if abs(np.median(own)) < 0.25:  # an average reference copies a local source into every contact
            own = min(own, own - np.median(own), key=np.linalg.norm)
        remote = apart > _REMOTE
        if self.shafts is not None:  # another shaft may lie beside this one, but hardly two
            remote = self.shafts != self.shafts[peak]
            remote &= self.shafts != np.bincount(self.shafts, own**2 * remote).argmax()
        brain = 1 / (1 + (apart / _WIDEST_BRAIN) ** 2)
        return all(
            np.sum(own[zone] ** 2) > max(least, np.sum(brain[zone] ** 2))
            for zone, least in zip((apart > FAR, remote), _LEAST_REACH, strict=True)
        )


def place(positions: np.ndarray, contacts: Sequence[tuple[str, int] | None]) -> tuple[np.ndarray, np.ndarray | None]:
    """`Layout.places` and `Layout.shafts`, from (n, 3) positions with gaps, and each contact's shaft and number.

    A contact without a position is put along its shaft. Shafts without any are laid side by side.
    """
    shafts = pd.factorize(np.array([contact[0] if contact else "" for contact in contacts]))[0]
    numbers = np.array([contact[1] if contact else row for row, contact in enumerate(contacts)], dtype=float)
    known = np.isfinite(positions).all(axis=1)
    guessed = known.mean() < 0.5
    known &= not guessed
    places, corner = np.array(positions, dtype=float), np.max(positions[known], axis=0, initial=0)
    width = int(np.ceil(np.sqrt(len(set(shafts[~known])))))
    for slot, shaft in enumerate(np.unique(shafts[~known])):
        given, lacking = (shafts == shaft) & known, (shafts == shaft) & ~known
        if len(set(numbers[given])) > 1:
            slope, start = np.polyfit(numbers[given], positions[given], 1)
        else:
            slope = np.array([_PITCH, 0, 0])
            start = corner + _BETWEEN_SHAFTS * np.r_[0, np.add(divmod(slot, width), 1)] - slope * numbers[lacking].min()
        places[lacking] = start + np.outer(numbers[lacking], slope)
    return places, shafts if guessed else None
