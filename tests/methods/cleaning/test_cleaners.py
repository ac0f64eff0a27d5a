"""The pieces of the cleaning methods."""

import numpy as np

from eyespike.methods.cleaning import cleaners


def test_bipolar_pairs_are_true_neighbours():
    nowhere = np.full((5, 3), np.nan)
    in_file_order = [("A", 1), ("A", 10), ("A", 2), ("B", 3), ("A", 9)]
    assert cleaners.bipolar_pairs(in_file_order, nowhere).tolist() == [[0, 2], [4, 1]]
    grid = np.array([[10.0 * (k % 3), 10.0 * (k // 3), 0] for k in range(6)])
    pairs = cleaners.bipolar_pairs([("G", k + 1) for k in range(6)], grid).tolist()
    assert pairs == [[0, 1], [1, 2], [3, 4], [4, 5]]
