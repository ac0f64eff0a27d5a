"""The proof that a contact's change in one window is the brain's."""

from dataclasses import dataclass, field

import numpy as np
from scipy import stats

from eyespike.methods.attribution import reach
from eyespike.methods.attribution.layout import Layout
from eyespike.methods.attribution.reach import Change, Components, Residual

_BESIDE = 25.0  # mm within which a local source may reach a contact
_MARGIN = 2.0  # standard errors by which a change must exceed all that could be outside
_MOST_OUTSIDE = 0.75  # share; a field that fell off faster than a dipole's, on real background, gave 0.84
_OWN_T = 2.5  # what the band itself must show when the wide band carries the test


@dataclass(frozen=True)
class Rules:
    """The settings ``gamma.q`` and ``verdict``."""

    q: float = 0.01
    alpha: float = 0.001
    unseen_share: float = 0.25
    minor_share: float = 0.2
    negligible_db: float = 1.0
    negligible_contrast_db: float = 0.0

    def matters(self, db: float) -> float:
        """The brain part (dB) that must be ruled out for an effect of this size to be an artifact."""
        return max(self.negligible_db, min(round(abs(db) / 2, 1), self.negligible_contrast_db))


@dataclass(frozen=True)
class Limits:
    """The rules, and the ``critical`` t that they demand of a brain response."""

    rules: Rules
    critical: float
    dof: float

    def z(self, chance: float) -> float:
        """The t that is passed with this chance."""
        return float(stats.t.isf(chance, self.dof))


@dataclass(frozen=True)
class Proof:
    """The evidence that a residual's change is the brain's.

    Attributes
    ----------
    outside
        The most of it that could still come from outside; infinite if nothing checks that.
    shown
        Is it clear, and clearly more than that?
    """

    residual: Residual
    outside: float
    shown: bool

    @property
    def least(self) -> float:
        """The size of the change without all that could be outside."""
        return max(abs(self.residual.size) - self.outside, 0)


@dataclass
class Prover:
    """Asks of any contact what its change in one window is made of."""

    change: Change
    limits: Limits
    _known: dict[int, list[Residual]] = field(default_factory=dict)

    @property
    def layout(self) -> Layout:
        return self.change.layout

    def whole(self, contact: int) -> Residual:
        """The contact as it is."""
        return Residual(self.change, contact, reach.nothing(len(self.layout.scale)))

    def residuals(self, contact: int) -> list[Residual]:
        """The contact as it is, without all but what may be its own gamma, and without all that is shared."""
        if contact not in self._known:
            whole, shared = self.whole(contact), self.change.components(contact)
            foreign = shared[np.array([not self._own(contact, one) for one in shared.patterns.T], dtype=bool)]
            middle = Residual(self.change, contact, foreign) if len(foreign.sizes) else whole
            last = Residual(self.change, contact, shared) if len(shared.sizes) > len(foreign.sizes) else middle
            self._known[contact] = [whole, middle, last]
        return self._known[contact]

    def _own(self, contact: int, pattern: np.ndarray) -> bool:
        peak = int(np.abs(self.layout.unscaled(pattern)).argmax())
        near = self.layout.distances[contact, peak] < _BESIDE or not self.layout.intracranial
        return bool(near) and not self.layout.outside(pattern)

    def without_outside(self, contact: int) -> Residual:
        """The contact without what surely comes from outside the brain, and with all else."""
        whole, middle, _ = self.residuals(contact)
        return middle if middle is not whole and self.layout.outside(middle.removed.seen_by(contact)) else whole

    def clear(self, residual: Residual) -> bool:
        """Is there a change at all?"""
        narrow, wide = np.sign(residual.size) * np.array(residual.t)
        return bool(narrow > self.limits.critical or (wide > self.limits.critical and narrow > _OWN_T))

    def allowance(self, contact: int, removed: Components) -> float:
        """What subtracting may have left. The less of a source the distant contacts see, the worse they measure it."""
        seen = removed.patterns[contact] ** 2 * np.abs(removed.sizes)
        far = np.sum(removed.patterns[self.layout.far(contact)] ** 2, axis=0) * np.abs(removed.sizes)
        return self.limits.rules.unseen_share * float(
            np.sum(seen * np.minimum(2 * seen / (seen + far + 1e-30), 1)) / (seen.sum() + 1e-30)
        )

    def direct(self, residual: Residual, whole: Residual) -> Proof:
        """The proof from a contact's own reach."""
        size = abs(residual.size)
        left = self.allowance(residual.contact, residual.removed) * abs(whole.size - residual.size)
        share = residual.outside_share + left / (size + 1e-30)
        t = np.max(np.sign(residual.size) * np.array(residual.t))
        beyond = share < _MOST_OUTSIDE and t * (1 - share) > _MARGIN
        return Proof(residual, share * size, self.clear(residual) and bool(beyond))

    def _own_proof(self, contact: int) -> Proof:
        residuals = self.residuals(contact)
        proofs = [self.direct(one, residuals[0]) for one in dict.fromkeys(residuals)]
        return max((proof for proof in proofs if proof.shown), key=lambda proof: proof.least, default=proofs[-1])

    def proof(self, contact: int) -> Proof:
        """The best proof that a contact's change is the brain's.

        Beside a strong local source, a contact shares its change with those on the source's other side. Then the
        proof is that the source's own contact is brain, and that this one is coherent with it.
        """
        own, residual = self._own_proof(contact), self.residuals(contact)[1]
        if own.shown or not self.clear(residual) or not self.layout.intracranial:
            return own
        peak = int(np.abs(self.layout.unscaled(residual.shared[1].mean(axis=0))).argmax())
        if (
            peak == contact
            or self.layout.distances[contact, peak] > _BESIDE
            or not (theirs := self._own_proof(peak)).shown
        ):
            return own
        beyond = residual.coherence(theirs.residual) - np.sqrt(theirs.outside / abs(theirs.residual.size))
        return Proof(residual, (1 - beyond**2) * abs(residual.size), True) if beyond > 0 else own
