"""Infomax, against MNE and Picard."""

import mne
import numpy as np
from picard import picard

from eyespike.methods.signal.infomax import infomax


def test_infomax_finds_the_sources_that_mne_and_picard_do_at_reduced_rank():
    rng = np.random.default_rng(0)
    sources, mixing = rng.laplace(size=(5, 20_000)), rng.normal(size=(6, 5))
    data = (mixing @ sources).astype(np.float32)
    unmixing, inverse = infomax(data, rng)
    assert unmixing.shape == (5, 6)
    np.testing.assert_allclose(inverse @ unmixing @ data, data, atol=1e-3)
    white = np.linalg.svd(data.astype(float), full_matrices=False)[2][:5] * np.sqrt(20_000)
    theirs = mne.preprocessing.infomax(white.T, extended=False, verbose="error") @ white
    picards = picard(white, ortho=False, extended=False, whiten=False, random_state=0)[2]
    for other in (sources, theirs, picards):
        assert np.abs(np.corrcoef(other, unmixing @ data)[:5, 5:]).max(axis=1).min() > 0.995


def test_extended_infomax_also_separates_flat_sources():
    rng = np.random.default_rng(0)
    sources = np.vstack([rng.laplace(size=(2, 20_000)), rng.uniform(-1, 1, (2, 20_000))])
    data = (rng.normal(size=(4, 4)) @ sources).astype(np.float32)
    found = infomax(data, rng, extended=True)[0] @ data
    assert np.abs(np.corrcoef(sources, found)[:4, 4:]).max(axis=1).min() > 0.99
