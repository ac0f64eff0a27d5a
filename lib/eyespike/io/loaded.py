"""A recording whose samples have been read, seen as the channels that the analyses use."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from eyespike.io.names import sites, split_contact
from eyespike.io.types import Header
from eyespike.methods.cleaning.cleaners import bipolar_pairs
from eyespike.methods.head import anatomy
from eyespike.methods.signal import epochs, padding, waveform
from eyespike.methods.signal.filters import Band, BandFilter, Linear, Transform, usable_band
from eyespike.methods.stats.robust import evenly
from eyespike.support.arrays import DiskArray, Signals

#: The types of channel of each modality.
TYPES = {"ieeg": {"ecog", "seeg", "dbs"}, "meg": {"mag", "grad"}, "eeg": {"eeg"}}
_SLACK = 2  # samples by which a window may overreach its epoch: one to 1 s ends at 0.996 s in EEGLAB
_MARGIN = 0.05  # s around what is marked bad, for the filters' spread


@dataclass(frozen=True)
class Recording:
    """The good brain channels. With scalp EEG, the EOG channels are among them: they share its reference.

    Attributes
    ----------
    header, everything
        The description and the samples of all channels in the file.
    """

    header: Header
    everything: DiskArray

    @cached_property
    def channels(self) -> pd.DataFrame:
        """The analysed channels' rows of the header's table, with ``row``, their place in ``everything``."""
        table = self.header.channels.reset_index(drop=True)
        wanted = table.brain | ((table.type == "eog") & (modality(self.header) == "eeg"))
        return table[wanted & ~table.bad].reset_index(names="row")

    @cached_property
    def data(self) -> DiskArray:
        """Analysed channels × samples, in µV, fT or fT/cm."""
        return self.everything.pick(self.channels.row.to_numpy())

    @property
    def names(self) -> list[str]:
        return list(self.channels.name)

    @property
    def types(self) -> np.ndarray:
        return self.channels.type.to_numpy(str)

    @property
    def sfreq(self) -> float:
        return self.header.sfreq

    @property
    def unit(self) -> str:
        """For axis titles."""
        return " or ".join(self.channels.unit.unique())

    @property
    def positions(self) -> np.ndarray:
        """(channels, 3) in mm, NaN where unknown."""
        return self.channels.reindex(columns=["x", "y", "z"]).to_numpy(float)

    @property
    def orbit_distances(self) -> np.ndarray:
        """Each channel's distance from the nearer orbit (mm); NaN unless the coordinate system is known."""
        if self.header.space not in ("MNI", "head"):
            return np.full(len(self.channels), np.nan)
        return anatomy.orbit_distance(self.positions - (anatomy.MNI_TO_HEAD if self.header.space == "head" else 0))

    @property
    def bipolar(self) -> bool:
        """Are most of the channels differences between neighbours?"""
        return bool(self.channels.name[self.channels.brain].isin(list(self.header.pairs)).mean() > 0.5)

    def adjacent(self, max_distance: float = 10.0) -> np.ndarray:
        """(n, 2) indices of the intracranial channels that are neighbours, within so many mm. There may be none."""
        inside = np.flatnonzero(self.channels.type.isin(TYPES["ieeg"]))
        firsts = [self.header.pairs.get(name, [name])[0] for name in self.channels.name[inside]]
        contacts = [split_contact(name) for name in sites(firsts)]
        return inside[bipolar_pairs(contacts, self.positions[inside], max_distance)]

    def scale(self, band: Signals) -> np.ndarray:
        """For each channel, the typical size in ``band`` of those of its unit, so that mixed sensors compare."""
        sizes = epochs.gather(band, np.flatnonzero(self.good)[evenly(self.good.sum(), 5000)]).std(axis=1)
        return pd.Series(sizes).groupby(self.channels.unit).transform("median").to_numpy()

    @property
    def blind(self) -> np.ndarray:
        """(channels, k): the patterns that projectors have removed. A modelled field must lose them too."""
        known = self.header.blind
        return known[self.channels.row] if known.size else np.empty((len(self.channels), 0))

    @cached_property
    def good(self) -> np.ndarray:
        """A mask of the samples that are not marked bad, and are no padding between epochs."""
        return self._good(_SLACK)

    @cached_property
    def cleanable(self) -> np.ndarray:
        """`good`, with as much padding as a spike at an epoch's very end takes."""
        return self._good(_SLACK + int(waveform.HALF_WIDTH * self.sfreq))

    def _good(self, beyond: int) -> np.ndarray:
        good = ~epochs.mask_of(self.bad_spans, self.header.n_samples)
        if (cut := self.header.epochs) and cut.pad > beyond:
            pads = good.reshape(cut.n, -1)
            pads[:, : cut.pad - beyond] = pads[:, beyond - cut.pad :] = False
        return good

    @cached_property
    def bad_spans(self) -> np.ndarray:
        """(n, 2) start and stop samples of what is marked bad, which filters bridge."""
        spans = np.rint((self.header.bad_spans.reshape(-1, 2) + np.array([-_MARGIN, _MARGIN])) * self.sfreq)
        return epochs.runs(epochs.mask_of(spans.astype(int), self.header.n_samples))

    @cached_property
    def _without_hum(self) -> Linear:
        """The mains starts anew in each epoch, and so is too broad for a notch."""
        if not ((cut := self.header.epochs) and (line := self.header.line_frequency)):
            return np.asarray
        fit, hum = padding.hum_fit(np.arange(cut.step) / self.sfreq, slice(None), padding.harmonics(line, self.sfreq))
        return lambda samples: samples - (samples.reshape(cut.n, -1) @ fit @ hum).ravel()

    def usable(self, band: Band) -> Band:
        """A band, narrowed to what the recording holds. Raises `Unavailable` if too little of it is left."""
        return usable_band(band, self.sfreq, self.header.lowpass)

    def transform(self, step: int = 1) -> Transform:
        """The FFT of this recording's rows, with its bad spans bridged."""
        return Transform(self.header.n_samples, self.sfreq, step, self.bad_spans, self._without_hum)

    def filter(self, band: tuple[float, float | None], step: int = 1) -> BandFilter:
        """A zero-phase filter for rows of this recording, with the mains notched out."""
        line, n_samples = self.header.line_frequency, self.header.n_samples
        return BandFilter(n_samples, self.sfreq, band, line, self.bad_spans, step, self._without_hum)


def modality(header: Header) -> str:
    """ "ieeg", "meg" or "eeg": the first of these that the good brain channels include."""
    types = set(header.channels.type[header.channels.brain & ~header.channels.bad])
    return next((name for name, own in TYPES.items() if types & own), "eeg")
