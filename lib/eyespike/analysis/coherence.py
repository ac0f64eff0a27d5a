"""Coherence between all channels at saccade onset, against the window before it."""

from dataclasses import replace
from typing import Any

import numpy as np

from eyespike.analysis import continuous
from eyespike.errors import Unavailable
from eyespike.methods.signal import coherence, epochs
from eyespike.methods.signal.filters import Band, usable_band
from eyespike.methods.spike.ocular import MIN_SACCADES
from eyespike.support.arrays import Signals
from eyespike.support.progress import one_blas_thread


def _within(frequencies: np.ndarray, band: Band) -> slice:
    first, last = np.searchsorted(frequencies, [band[0] - 1e-6, band[1] + 1e-6])
    if first == last:
        raise Unavailable(f"No frequency of the estimate lies within {band[0]:g}–{band[1]:g} Hz.")
    return slice(int(first), int(last))


def coherence_change(
    raw: Any,
    saccades: Any,
    window: float = 0.1,
    time_bandwidth: float = 1.5,
    n_tapers: int = 2,
    band: Band = (20.0, 200.0),
    test_band: Band = (40.0, 100.0),
    map_band: Band = (70.0, 100.0),
    n_bootstrap: int = 250,
    surrogate: Any = None,
    seed: int = 0,
) -> coherence.Change:
    """Multitaper coherence of all pairs in a window centred on saccade onset, against the window before it.

    With X and Y the tapered spectra of two channels, and sums over saccades and tapers, coherency is
    ΣXY* / √(Σ|X|² Σ|Y|²). Its size and the size of its imaginary part are both tested as in Kovach et al. (2011): a
    change counts if all bootstrap resamples of the saccades agree on its sign at over half of the frequencies.

    Parameters
    ----------
    raw
        An ``mne.io.Raw``, which need not be loaded. Band-pass and notch it first, or slow waves and the mains leak into
        such short windows. Bad channels, and saccades on BAD annotations, are left out.
    saccades
        Seconds from the first sample, a table with ``onset``, or an MNE events array.
    window
        The length of each of the two windows (s). Frequencies are 1 / ``window`` Hz apart.
    time_bandwidth, n_tapers
        Of the Slepian tapers.
    band, test_band, map_band
        The frequencies (Hz) that are estimated, that are tested, and that ``change`` averages.
    n_bootstrap
        The number of resamples.
    surrogate
        For saccades that were found in this very recording, and so make it coherent by their choice: the same channels
        × samples without spikes, whose ``times`` (s) were chosen alike. Its change must be exceeded too.
    seed
        Of the resamples.

    Returns
    -------
    Change
        ``pairs`` has each pair's ``change`` and ``sign``, which ``matrix`` gives as channels × channels, and
        ``distribution`` has the quantiles over pairs by frequency.

    Examples
    --------
    >>> passed = raw.copy().load_data().filter(20, 200, verbose=False)
    >>> change = eyespike.coherence_change(passed, saccades)
    >>> bool((change.pairs.sign.sel(measure="coherence") > 0).any())
    True
    """
    if not 1 <= n_tapers <= 2 * time_bandwidth:
        raise ValueError(f"A `time_bandwidth` of {time_bandwidth:g} allows 1 to {int(2 * time_bandwidth)} tapers.")
    data, times = continuous.read(raw), continuous.events(saccades, raw).query("analysed").onset.to_numpy()
    if surrogate is not None and surrogate.shape != data.shape:
        raise ValueError("The `surrogate` must have the recording's channels and samples. Mark channels bad instead.")
    control = (
        None if surrogate is None else replace(data, data=surrogate, channels=data.channels.reset_index(drop=True))
    )
    data = replace(data, channels=data.channels[data.exists])
    if len(data.names) < 2:
        raise Unavailable("Coherence takes at least two channels.")
    times = times[epochs.fits(times, (-1.5 * window, window / 2), data.sfreq, data.good)]
    if len(times) < MIN_SACCADES:
        raise Unavailable(f"{len(times)} usable saccades are too few for this analysis; it takes {MIN_SACCADES}.")
    band, test_band, map_band = (usable_band(one, data.sfreq, np.inf) for one in (band, test_band, map_band))
    grid = np.arange(1, 1000) / window
    frequencies = grid[_within(grid, band)]
    tested, mapped = _within(frequencies, test_band), _within(frequencies, map_band)

    def spectra(source: Signals, onsets: np.ndarray, hertz: np.ndarray) -> np.ndarray:
        centres = np.array([onsets - window, onsets])
        return coherence.tapered_spectra(source, data.sfreq, centres, window, hertz, time_bandwidth, n_tapers)

    with one_blas_thread():  # so that sums are taken in one order on every machine
        counts = coherence.resampling_counts(len(times), n_bootstrap, np.random.default_rng(seed))
        # A long recording's spectra take gigabytes, so the surrogate's are gone before the real ones are made.
        chance = None
        if control is not None:
            chance = coherence.point_change(spectra(control.pick(data.names), surrogate.times, frequencies[tested]))
        values = spectra(data, times, frequencies)
        change = coherence.change_at_onset(data.names, values, frequencies, tested, mapped, counts, chance)
    settings = {"window": window, "time_bandwidth": time_bandwidth, "n_tapers": n_tapers, "n_bootstrap": n_bootstrap}
    return replace(change, settings=settings | {"test_band": test_band, "surrogate": surrogate is not None})
