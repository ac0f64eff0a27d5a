"""Field, at contacts: how much of an effect do other channels share at zero lag?

A source with the pattern a adds a multiple of a a' to the covariance. If it lies outside the brain, a is broad.
"""

from dataclasses import replace

import numpy as np

from eyespike.methods.attribution.effect import CLEAR, FALLS, THERE, Effect, Evidence, mean_and_error, part_of
from eyespike.methods.attribution.layout import FEWEST_FAR, Layout
from eyespike.methods.head.anatomy import FAR

#: Share of what was subtracted that is taken to have escaped.
UNSEEN = 0.25
#: Share of a pattern's power that a known field must hold for the pattern to be that source's.
ALIKE = 0.85
_LEAST_REACH = 0.1  # of the peak's power, in all far contacts together: less is never broad
_RIDGE, _NEAREST = 0.1, 12


def squared_norm(values: np.ndarray, z: float) -> tuple[float, float, float]:
    """The squared norm of the mean of blocks × channels of ``values``, from products of different blocks only.

    Returns the estimate, its standard error, and the true value that would lie ``z`` errors above the estimate.
    """
    n, mean = len(values), values.mean(axis=0, dtype=float)
    centred = values - mean
    gram = centred @ centred.T / n
    estimate = max(mean @ mean - np.trace(gram) / (n - 1), 0)
    # Its variance is floor + slope × truth.
    floor = 2 * (np.sum(gram**2) - np.sum(np.diag(gram) ** 2)) / (n * (n - 1))
    slope = 4 * np.var(centred @ mean, ddof=1) / n / (mean @ mean + 1e-30)
    error, half = np.sqrt(floor + slope * estimate), z**2 * slope / 2
    return float(estimate), float(error), float(estimate + half + np.hypot(half, z * error))


class _Contact:
    """One contact among all channels. A mixture of those is given by its weights."""

    def __init__(self, effect: Effect, layout: Layout, channel: int) -> None:
        self.effect, self.layout, self.channel = effect, layout, channel
        self.mean, self.total = effect.covariances("band").mean, effect.covariances("band").levels.mean(axis=0)
        self.own = (np.arange(len(layout.kinds)) == channel).astype(np.float32)
        self.uniform, self.size = layout.scale * layout.contacts, float(self.mean[channel, channel])
        self._shares: dict[tuple[str, bytes], np.ndarray] = {}

    def shares(self, weights: np.ndarray, role: str = "band") -> np.ndarray:
        """Blocks × channels: the effect on a mixture's covariance with each channel."""
        added, key = self.effect.covariances(role).added, (role, weights.tobytes())
        if len(used := np.flatnonzero(weights)) == 1:
            return added[:, used[0]] * weights[used[0]]
        if key not in self._shares:
            self._shares[key] = (added.reshape(-1, len(weights)) @ weights).reshape(len(added), -1)
        return self._shares[key]

    def power(self, weights: np.ndarray, role: str = "band") -> np.ndarray:
        """Pseudo-values of the effect on a mixture's power."""
        return self.shares(weights) @ weights if role == "band" else self.effect.power(weights, role)

    def without(self, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The channel without what it clearly shares with ``others`` (a mask), and the effect on that mixture's power.

        The mean of the far contacts goes first and is no regressor, so that the result is the same under any reference.
        """
        weights, far = self.own.copy(), self.layout.far(self.channel)
        if far.sum() >= FEWEST_FAR:
            weights[far] -= self.uniform @ self.own * self.uniform[far] / np.sum(self.uniform[far] ** 2)
        total = self.total[np.ix_(others, others)]
        root = np.linalg.inv(np.linalg.cholesky(total + np.diag(_RIDGE * np.diag(total) + 1e-20)))
        if (uniform := root @ self.uniform[others]).any():
            root -= np.outer(uniform, uniform @ root) / (uniform @ uniform)
        rows = self.shares(weights)[:, others] @ root.T
        shared, error, _ = squared_norm(rows, 0)
        regressor = np.zeros_like(weights)
        regressor[others] = rows.mean(axis=0) @ root
        theirs = regressor @ self.mean @ regressor
        if shared <= CLEAR * error or theirs <= 0:
            return weights, self.power(weights)
        weights -= shared / theirs * regressor
        # The regressor was chosen on the same noise that it now subtracts.
        return weights, self.power(weights) + 2 * shared / theirs * (np.sum(rows.mean(axis=0) ** 2) - shared)

    def broad(self, rows: np.ndarray, peak: int, far: np.ndarray) -> bool:
        """Does a pattern (blocks × channels) clearly reach further from its ``peak`` than gamma that spreads would?"""
        parts = np.hstack([rows[:, far].real, rows[:, far].imag]) if np.iscomplexobj(rows) else rows[:, far]
        reach, error, _ = squared_norm(parts / rows[:, peak].real.mean(), 0)
        return reach - error > max(np.sum(self.layout.narrowest(peak)[far] ** 2) / 2, _LEAST_REACH)

    def local(self, weights: np.ndarray, z: float) -> tuple[float, bool]:
        """The most power that outside sources could add to a mixture, given how little the other contacts share.

        It allows for ``z`` standard errors. With it comes whether the mixture is `broad`, at any lag: a sound that
        shakes the cables reaches each with a phase of its own.
        """
        layout, rows, found = self.layout, self.shares(weights), [np.inf]
        pattern, apart = np.abs(rows.mean(axis=0)), layout.distances[self.channel]
        peak = int(np.argmax(pattern / layout.scale * (layout.contacts & (apart <= FAR))))
        # Responses that are locked to one stimulus are coherent wherever they are, so a far site or two may share one.
        twins = layout.far(self.channel) & (pattern > pattern[self.channel] / 2)
        others = layout.contacts & (self.own == 0) & ~(twins & (twins.sum() < FEWEST_FAR))
        far, order = others & layout.far(self.channel, peak), np.argsort(np.where(others, apart, np.inf), kind="stable")
        # A contact's own gamma is in both its pairs, reversed. An outside source that reverses there is all the larger
        # in the next pairs, so leaving this one out does not lessen what the rest must show.
        reversals = [one for one in layout.chained.get(self.channel, []) if rows[:, one].mean() < 0]
        # The nearest give the sharpest bound, and the far ones allow for gamma that spreads.
        for centre, zone in ((self.channel, order[: min(_NEAREST, others.sum())]), (peak, np.flatnonzero(far))):
            least = min(np.linalg.norm(layout.narrowest(centre)[zone]), 1) * pattern[centre] / pattern[self.channel]
            if len(zone := zone[~np.isin(zone, reversals)]) >= FEWEST_FAR:
                # What all have in common counts as one contact's, since the reference adds its noise to each.
                unit = self.uniform[zone] / np.linalg.norm(self.uniform[zone])
                metric = np.eye(len(unit)) - (1 - len(unit) ** -0.5) * np.outer(unit, unit)
                found.append(np.sqrt(squared_norm(rows[:, zone] @ metric, z)[2]) / (least + 1e-30))
        lagged = rows + 1j * self.shares(weights, "lagged")
        twins = far & (np.abs(lagged.mean(axis=0)) > pattern[self.channel] / 2)
        broad = self.broad(rows, peak, far) or self.broad(lagged, peak, far & ~(twins & (twins.sum() < FEWEST_FAR)))
        return float(np.nanmin(found)), broad

    def spectrum(self, weights: np.ndarray, rest: np.ndarray | None = None) -> tuple[bool, float]:
        """Of what is added to a mixture, beyond ``rest``: does it show in the loud band, and the t of its being flat.

        The t is NaN where the recording has no band above.
        """
        trials = self.effect.trials

        def power(role: str) -> np.ndarray:
            return self.power(weights, role) - (0 if rest is None else self.power(rest, role))

        if not (loud := power("loud")).mean() > THERE * power("band").mean():
            return False, -np.inf
        if "above" not in trials.bands:
            return True, np.nan
        return True, self.effect.flatness(loud, power("above"))

    def proof(self, weights: np.ndarray, size: float) -> tuple[float, str]:
        """How much of the power ``size`` that is added to a mixture is surely the brain's; or 0, and the obstacle."""
        most, broad = self.local(weights, self.effect.z)
        if broad or most >= (1 - UNSEEN) * size:
            return 0.0, "alone" if np.isinf(most) or (broad and not self.layout.wide) else "shared" if broad else "weak"
        return (0.0, "flat") if self.spectrum(weights)[1] > FALLS else (size - most, "")

    def source(self, rest: np.ndarray, left: float) -> str:
        """What was taken from the channel to leave the mixture ``rest``, or "" unless it is surely from outside."""
        layout, kinds = self.layout, self.layout.kinds
        loud, flat = self.spectrum(self.own, rest)
        if not loud or left >= self.size:
            return ""
        rows, contacts = self.shares(self.own) - left * self.own, kinds == "contact"
        sizes = np.abs(rows.mean(axis=0))
        clear = (sizes > CLEAR * rows.std(axis=0) / np.sqrt(len(rows))) | (self.own > 0)  # or a noisy channel would win
        peak = int(np.argmax(sizes * clear / layout.scale))
        eyes = "eye_muscle" if flat > 0 else "spike"
        if not contacts[peak]:
            return eyes if kinds[peak] == "eog" else "muscle"
        far = layout.far(peak)
        # From the peak's own row, since a contact between two local sources shares with both.
        theirs = rows if self.own[peak] else self.shares(np.eye(len(kinds), dtype=np.float32)[peak])
        if far.sum() < FEWEST_FAR or not self.broad(theirs, peak, far):
            return ""
        if layout.wide:
            exposed = np.linalg.norm(layout.eyes, axis=1) * contacts
            fields = {"reference": layout.eyes[:, :0]} | (
                {eyes: layout.eyes} if exposed[peak] > exposed.max() / 2 else {}
            )
            for name, known in fields.items():
                basis = np.linalg.qr(np.column_stack([self.uniform, known * layout.scale[:, None]])[contacts])[0]
                held, whole = (squared_norm(one, 0)[0] for one in (rows[:, contacts] @ basis, rows[:, contacts]))
                if held > whole * (1 - (1 - ALIKE) * (1 - basis.shape[1] / len(basis))) > 0:
                    return name
        return "muscle" if flat > 0 else ""

    def outside(self, rest: np.ndarray, values: np.ndarray) -> Evidence:
        """The evidence of a mixture ``rest``, with the pseudo-``values`` of its power, if what it lacks is outside."""
        effect, (left, error) = self.effect, mean_and_error(values)
        left = max(left, 0)
        if not (source := self.source(rest, left)):
            return Evidence()
        trials, db = effect.trials, effect.gain("band", self.channel).mean()
        signals = trials.signals["band"]
        both = np.abs(np.array([self.own, rest]) @ signals)[..., trials.samples] ** 2
        power = both.mean(axis=-1) * trials.weights[:, None] / trials.weights.mean(axis=0)
        whole, kept = (effect.course(trials.changes(one)) for one in power.swapaxes(0, 1))
        level = abs(whole[effect.window].mean()) / (10 ** (db / 10) - 1)
        course = effect.sign * 10 * np.log10(np.maximum(1 + effect.sign * kept / level, 0.3))
        high = part_of(db, (left + effect.z * error) / self.size)
        return Evidence(np.nan, part_of(db, left / self.size), high, source, course)


def at_contact(effect: Effect, layout: Layout, channel: int) -> Evidence:
    """What the other channels of a ``layout`` show of an ``effect`` on the contact with the index ``channel``.

    It is the brain's as far as they share less of it than they would of any outside source, unless it is as flat as
    muscle. It is outside as far as they share a source that is broad, and flat or in a known field.
    """
    db, error = mean_and_error(effect.gain("band", channel))
    if db <= 0 or (contact := _Contact(effect, layout, channel)).size <= 0:
        return Evidence()
    others, least = layout.far(channel) | ~layout.contacts, db - effect.z * error
    size, obstacle = contact.proof(contact.own, contact.size) if db > effect.critical * error else (0.0, "weak")
    shared, shared_error, _ = squared_norm(contact.shares(contact.own)[:, others], 0)
    if shared <= CLEAR * shared_error and size:  # there is nothing to take away
        return Evidence(part_of(least, size / contact.size))
    rest, values = contact.without(others)
    left, left_error = mean_and_error(values)
    # What is left of a flat source is flat, so a rest that falls like cortex is not that.
    cortical = (
        left > CLEAR * left_error and contact.spectrum(rest)[1] < -effect.z < 0 < contact.spectrum(contact.own, rest)[1]
    )
    if left > effect.critical * left_error:
        unseen = UNSEEN * max(contact.size - left, 0) * (not cortical)
        size, obstacle = max((size, ""), contact.proof(rest, left - effect.z * left_error - unseen))
    if size:
        return replace(contact.outside(rest, values), low=part_of(least, min(size / contact.size, 1)))
    return replace(contact.outside(*contact.without(contact.own == 0)), obstacle="hint" if cortical else obstacle)


def local_parts(effect: Effect, layout: Layout, channel: int) -> tuple[float, float]:
    """How much (dB) of an ``effect`` on a contact is surely a rise of the brain's, and how much a fall.

    These are the tests of `at_contact` as estimates, with no allowance for chance. Either may be negative.
    """
    contact, trials = _Contact(effect, layout, channel), effect.trials
    rest, values = contact.without(layout.far(channel) | ~layout.contacts)
    signs, found = np.array([1, -1]), []
    for weights, size in ((contact.own, contact.size), (rest, values.mean())):
        most, broad = contact.local(weights, 0) if size else (np.inf, True)
        part = signs * size - (np.inf if broad else most / (1 - UNSEEN)) - UNSEEN * abs(contact.size - size)
        if "above" in trials.bands:
            # What falls with frequency: all of a spectrum that is twice as steep as `FLAT`, and none of a flat one.
            ratio, loud, above = trials.flat_ratio, *(contact.power(weights, role).mean() for role in ("loud", "above"))
            part = np.minimum(part, signs * (ratio * loud - above) / (ratio - ratio**2))
        found.append(part)
    parts = np.max(found, axis=0) / effect.covariances("band").levels[:, channel, channel].min()
    rise, fall = 10 * np.sign(parts) * np.log10(1 + np.abs(parts))
    return float(rise), float(fall)
