"""A head model as some of a recording's channels see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eyespike.methods.head import beamform
from eyespike.methods.head.head_model import HeadModel

_LEAST_DIMENSIONS = 8


@dataclass(frozen=True)
class Head:
    """A head model for some ``rows`` of the analysed channels.

    Attributes
    ----------
    sensors
        (rows, 3): where they are on the template (MNI, mm).
    blind
        Rows × patterns that the recording cannot show: the reference's, or those that its projectors remove.
    whitener
        For MEG, what makes the sensors' noise alike.
    """

    model: HeadModel
    rows: np.ndarray
    template: bool
    sensors: np.ndarray
    blind: np.ndarray
    whitener: np.ndarray | None = None

    def basis(self, removed: np.ndarray) -> np.ndarray | None:
        """`beamform.subspace` without the maps ``removed`` (channels × maps); None if little is left."""
        whitener = np.eye(len(self.rows)) if self.whitener is None else self.whitener
        basis = beamform.subspace(whitener @ np.column_stack([self.blind, removed[self.rows]])) @ whitener
        return basis if len(basis) >= _LEAST_DIMENSIONS else None

    @cached_property
    def leadfield(self) -> np.ndarray:
        """For beamforming. For MEG it lacks each source's radial direction, which makes next to no field."""
        whole = self.model.leadfield
        if self.whitener is None:
            return whole
        return whole @ np.linalg.eigh(np.einsum("sca,scb->sab", whole, whole))[1][..., 1:]

    def own(self, csd: np.ndarray) -> np.ndarray:
        """The sensors' part of … × channels × channels."""
        return csd[..., self.rows[:, None], self.rows]
