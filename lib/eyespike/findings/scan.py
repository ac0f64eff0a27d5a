"""Effects that lie outside the bands that were judged."""

from dataclasses import replace

import pandas as pd
import xarray as xr

from eyespike.findings import answers
from eyespike.plots.blocks import Finding
from eyespike.stages import recording, scan
from eyespike.subject import Subject
from eyespike.support.words import count, equals, listed, span, tenths


def _elsewhere(subject: Subject, maps: xr.Dataset, question: str) -> Finding | None:
    if (rows := scan.elsewhere(subject, maps)).empty:
        return None
    bands, details = dict[str, tuple[float, float]](), {}
    for row in rows.itertuples():
        name = answers.band_name(band := (row.low, row.high))
        free = name.isalpha() and name != "gamma" and name not in {*bands, *subject.params.bands}
        bands[name if free else f"{row.low:g}-{row.high:g} Hz"] = band
        when = "" if recording.segment(subject) else f" around {1000 * row.time:.0f} ms"
        best = f"{tenths(row.db)} dB at {row.channel}{when} (p {equals(row.p)})"
        details[span(band)] = f"{count(row.n_channels, 'channel')}; clearest: {best}"
    line = ", ".join(f"{name}: [{low:g}, {high:g}]" for name, (low, high) in bands.items())
    scanned = span((maps.low.min().item(), round(maps.high.max().item())))
    text = (
        f"This is exploratory: one test over channels, times and {scanned}, which does not say "
        f"whether an effect is the brain's. For a verdict, add `bands: {{{line}}}`."
    )
    judged = span(recording.load(subject).usable(subject.params.gamma.band))
    parts = [
        f"{words} at {listed([span(band) for band in own[['low', 'high']].to_numpy()])}"
        for words, own in (("higher", rows[rows.db > 0]), ("lower", rows[rows.db < 0]))
        if len(own)
    ]
    headline = f"Outside {judged}, and not judged, power is {', and '.join(parts)}."
    return Finding(headline, text, rank=14, details=details, question=question)


def pointing(
    subject: Subject, first: Finding, maps: xr.Dataset, table: pd.DataFrame, rather: Finding | None = None
) -> list[Finding]:
    """The ``first`` finding on a question, and what its ``maps`` show elsewhere.

    If its ``table`` of verdicts shows nothing of the brain's, it points there itself, or ``rather`` to another finding.
    """
    if not (found := _elsewhere(subject, maps, first.question)) and not rather:
        return [first]
    if not table.verdict.isin(["cortical", "mixed"]).any() and first.overview:
        headline = f"{first.headline} {(rather or found).headline}"  # type: ignore[union-attr]
        first = replace(first, headline=headline, overview=replace(first.overview, sentence=headline))
        found = found and replace(found, level="caution")
    return [first, *filter(None, [found])]
