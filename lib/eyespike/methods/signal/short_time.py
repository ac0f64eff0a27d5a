"""Log power in short frames at chosen times. Unlike wavelets, it costs nothing for the time between them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from eyespike.methods.signal.tapers import coefficients, tapered_waves

#: The length (s) of a frame.
FRAME = 0.2
_EDGES = np.array([5, 10, 15, 20, 30, 40, 55, 70, 85, 100, 125, 150, 175, 200]) - 2.5  # Hz
_BESIDE_MAINS = 6.0  # Hz


class ShortTime:
    """Hann frames, pooled into bands below ``top`` Hz. What lies beside the mains is left out."""

    def __init__(self, sfreq: float, top: float, line: float | None) -> None:
        self._sfreq, taper = sfreq, signal.windows.hann(round(FRAME * sfreq), sym=False)
        hertz = fft.rfftfreq(len(taper), 1 / sfreq)
        hertz = hertz[hertz < min(top, _EDGES[-1]), None]
        self._waves = tapered_waves(taper, hertz[:, 0], sfreq)
        pool = (hertz >= _EDGES[:-1]) & (hertz < _EDGES[1:])
        if line:
            pool &= np.abs(hertz - line * np.rint(hertz / line).clip(1)) > _BESIDE_MAINS
        self._pool = pool[:, pool.any(axis=0)].astype(np.float32)
        #: Bands × their lower and upper edge (Hz).
        self.edges = np.column_stack([_EDGES[:-1], np.minimum(_EDGES[1:], top)])[pool.any(axis=0)]
        #: The middle of each band (Hz).
        self.frequencies = hertz[:, 0] @ self._pool / self._pool.sum(axis=0)

    def __call__(self, samples: np.ndarray, times: np.ndarray, evoked: np.ndarray | None = None) -> np.ndarray:
        """Summed power density (dB) of one channel: ``times``' shape × bands.

        ``evoked`` is trials × trials, and gives the part of each row of ``times`` that is subtracted first.
        """
        views = sliding_window_view(samples, len(self._waves))
        frames = views[np.rint((times - FRAME / 2) * self._sfreq).astype(int).clip(0, len(views) - 1)]
        frames -= frames.mean(axis=-1, keepdims=True)
        if evoked is not None:
            frames -= np.tensordot(evoked.astype(np.float32), frames, 1)
            frames /= np.sqrt(np.maximum(1 - np.diag(evoked), 1e-3))[:, None, None]
        return 10 * np.log10(np.abs(coefficients(frames, self._waves)) ** 2 @ self._pool + 1e-20)
