"""The verdict on a region, across people. docs/group.md gives the model."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from eyespike.methods.attribution.effect import added_power
from eyespike.methods.attribution.verdict import BRAIN
from eyespike.methods.stats.mixed import Interval, Term, person_weights
from eyespike.methods.stats.pooling import MIN_SUBJECTS
from eyespike.methods.stats.significance import fdr

#: The false discovery rate over regions, and the level of every other test here.
ALPHA = 0.05
#: What is known of each contact (dB): the effect as recorded, the brain's part with its bounds, that part at equal eye
#: movements, and the muscle tone.
MEASURES = ["recorded", "brain", "least", "most", "direct", "tone"]
_MINOR = 0.2  # of the added power, as for a channel
REASONS = {
    "cortical": "Even the least that can be the brain's differs from zero.",
    "mixed": "The brain makes a part of it, and sources outside the brain another.",
    "artifact": "Sources outside the brain make most of it, and nothing shows a brain part.",
    "uncertain": "There is an effect, but it is shown neither to be the brain's nor to come from outside.",
    "none": "No effect was shown.",
    "lost": "The brain's part differs from zero only before the correction over regions.",
    "few": f"Too few people to test: it takes {MIN_SUBJECTS}, in each group, and two more than the model has terms.",
    "confounded": "Among the people who have this region, the term cannot be told from the others or from a constant.",
}


def by_contact(rows: pd.DataFrame) -> pd.DataFrame:
    """`MEASURES` and ``se`` by ``region``, ``person`` and ``channel``, weighting recordings by their precision.

    A recording's precision is that of all its contacts, so that no contact's own scatter sets its weight.
    """
    weights = 1 / (rows.se**2).groupby(rows.subject).transform("median").clip(lower=1e-6)
    keys, values = [rows.region, rows.person, rows.channel], rows[MEASURES]
    sums, totals = (one.mul(weights, axis=0).groupby(keys, sort=False).sum() for one in (values, values.notna()))
    se = np.sqrt(((weights * rows.se) ** 2).groupby(keys, sort=False).sum()) / totals.recorded
    return (sums / totals.where(totals > 0)).assign(se=se)


def by_person(rows: pd.DataFrame) -> pd.DataFrame:
    """The mean of `by_contact` for each ``region`` and ``person``, and ``n_contacts``."""
    contacts = by_contact(rows).groupby(["region", "person"], sort=False)
    return contacts.mean().assign(n_contacts=contacts.size())


def usable(design: np.ndarray) -> tuple[np.ndarray, str]:
    """A design without the terms that repeat others in these people; and a key of `REASONS` if it allows no test."""
    if design.shape[1] > 1:
        design = np.column_stack([design[:, 0], linalg.orth(design[:, 1:])])
    if np.linalg.matrix_rank(design) < design.shape[1]:
        return design, "confounded"
    sizes = np.unique(design[:, 0], return_counts=True)[1]
    few = len(design) < design.shape[1] + 2 or (len(sizes) <= 2 and sizes.min() < MIN_SUBJECTS)
    # Someone who is alone in a group is fitted exactly, so their error cannot be known.
    solver = np.linalg.pinv(design)
    alone = (np.diag(design @ solver) > 1 - 1e-6) & (np.abs(solver[0]) > 1e-9)
    return design, "few" * bool(few or alone.any())


def _undiluted(means: pd.DataFrame, term: Term, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, widened to what they would be without any muscle tone that goes with the term.

    Tonic muscle raises the baseline, and so shrinks the dB of a response that is the same in the brain.
    """
    tone = means.tone.fillna(means.tone.mean()).fillna(0).to_numpy()
    test = term.interval(tone)
    excess = column * (max(test.low, test.high, key=abs) if test.p <= ALPHA else term.of(tone))
    bounds = means[["least", "most"]].to_numpy().T
    whole = 10 * np.log10((1 + added_power(bounds) * 10 ** ((excess - excess.min()) / 10)).clip(0.01))
    return np.minimum(bounds, whole)[0], np.maximum(bounds, whole)[1]


def _estimates(contacts: pd.DataFrame, design: pd.DataFrame | None, muscle: bool) -> dict[str, Any]:
    """One region's numbers, from its rows of `by_contact`."""
    codes, people = pd.factorize(contacts.index.get_level_values("person"))
    means = contacts.groupby(codes).mean()
    matrix, obstacle = usable(np.ones((len(people), 1)) if design is None else design.loc[people].to_numpy(float))
    found: dict[str, Any] = {"n_people": len(people), "n_contacts": len(contacts), "obstacle": obstacle}
    if obstacle == "confounded":
        return found
    # One set of weights for all measures keeps each estimate between its bounds.
    term = Term(matrix, person_weights(contacts.brain.to_numpy(), codes, matrix))
    recorded, brain, least, most, _, _, se = means.to_numpy().T
    known = se / np.sqrt(np.bincount(codes))  # the least it can be: as if contacts shared no noise
    if muscle and design is not None and not obstacle:
        least, most = _undiluted(means, term, matrix[:, 0])
    for name, values, ends in (
        ("recorded", recorded, [recorded]),
        ("brain", brain, [least, most]),
        ("outside", recorded - brain, [recorded - brain]),
        ("left", brain, [brain]),
    ):
        test = Interval() if obstacle else term.interval(ends[0], ends[-1], known * (name != "outside"))
        found |= {f"{name}_db": term.of(values)} | {f"{name}_{key}": value for key, value in vars(test).items()}
    return found


def _direct(contacts: pd.DataFrame, design: pd.DataFrame | None, muscle: bool) -> dict[str, float]:
    """The same for the direct part, in those whose eye movements are known. What could be outside could be in it."""
    if (known := contacts.dropna(subset="direct")).empty:
        return {}
    shifted = {name: known[name] + known.direct - known.brain for name in ("brain", "least", "most")}
    found = _estimates(known.assign(**shifted), design, muscle)
    return {f"direct_{key}": found.get(f"brain_{key}", np.nan) for key in ("db", "low", "high")}


def decide(row: Any, own_verdicts: bool = True) -> str:
    """A region's verdict, from the sizes (dB) and tests of the effect as recorded, its outside part and the rest.

    With ``own_verdicts``, a contact that is brain in most people hints at the brain. It says nothing of a difference
    between them.
    """
    sign = np.sign(row.brain_db if row.q <= ALPHA else row.recorded_db)
    left = added_power(sign * row.brain_db)
    outside = added_power(sign * row.recorded_db) - left
    share = abs(outside) / (abs(outside) + max(left, 0)) if row.outside_p <= ALPHA else 0
    if row.q <= ALPHA:
        return "mixed" if share >= _MINOR else "cortical"
    if row.recorded_q > ALPHA:
        return "uncertain" if row.left_q <= ALPHA else "none"
    # Enough people make any residue significant, so it speaks against an artifact only while it is half as large.
    most = outside > 0 and share > (2 / 3 if row.left_p <= ALPHA else 1 / 2)
    hinted = row.p <= ALPHA or (own_verdicts and row.n_own > row.n_people / 2)
    return "artifact" if most and not hinted else "uncertain"


def judge(rows: pd.DataFrame, design: pd.DataFrame | None = None, muscle: bool = True) -> pd.DataFrame:
    """The verdict on each region of one analysis.

    Parameters
    ----------
    rows
        One for each recording (``subject``), ``channel`` and ``region``, with its ``person``, the `MEASURES`, the
        effect's standard error ``se`` and the channel's own ``verdict``, which can only stop the verdict "artifact".
    design
        People × terms, with the term to judge first. None asks for the mean over people.
    muscle
        Does tonic muscle reach the band?
    """
    regions = by_contact(rows).groupby("region", sort=False)
    table = pd.DataFrame(
        [
            {"region": region} | _estimates(part, design, muscle) | _direct(part, design, muscle)
            for region, part in regions
        ]
    )
    measures = [
        f"{name}_{key}"
        for name in ("recorded", "brain", "direct", "outside", "left")
        for key in ("db", *vars(Interval()))
    ]
    table = table.reindex(columns=["region", "n_people", "n_contacts", "obstacle", *measures])
    table = table.assign(
        p=table.brain_p, q=fdr(table.brain_p), recorded_q=fdr(table.recorded_p), left_q=fdr(table.left_p)
    )
    own = rows[rows.verdict.isin(BRAIN)].groupby("region").person.nunique()
    table["n_own"] = table.region.map(own).fillna(0).astype(int)
    table["verdict"] = ["uncertain" if row.obstacle else decide(row, design is None) for row in table.itertuples()]
    reasons = table.obstacle.mask(table.obstacle == "", table.verdict)
    return table.assign(reason=reasons.mask((table.p <= ALPHA) & (table.q > ALPHA), "lost").map(REASONS))


def compare(values: pd.DataFrame, design: pd.DataFrame) -> pd.DataFrame:
    """The term's ``effect`` on each column of people × measures, with ``n_people``, its interval, p and q."""
    rows = []
    for name in values:
        known = values[name].dropna()
        matrix, obstacle = usable(design.loc[known.index].to_numpy(float)) if len(known) else (None, "few")
        row = {"measure": name, "n_people": len(known), "effect": np.nan} | vars(Interval())
        if matrix is not None and not obstacle:
            term = Term(matrix, np.ones(len(known)))
            row |= {"effect": term.of(known.to_numpy())} | vars(term.interval(known.to_numpy()))
        rows.append(row)
    return pd.DataFrame(rows).pipe(lambda table: table.assign(q=fdr(table.p)))
