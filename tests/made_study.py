"""Finished subjects whose tables are made up, so that their truth is known."""

import numpy as np
import pandas as pd

from eyespike.io.tables import write_table
from eyespike.store.results import write_summary


def contacts(rng, n_people, brain=0.0, outside=0.0, leak=0.0, spread=0.3, region="a", centred=False):
    """One region's rows. ``brain`` and ``outside`` may be one a person, and ``leak`` of the second is not removed."""
    person = np.repeat(np.arange(n_people), rng.integers(1, 9, n_people))
    noise = rng.normal(0, spread, n_people)[person] + rng.normal(0, 0.4, len(person))
    clean = np.broadcast_to(brain, n_people)[person] + noise - centred * noise.mean()
    source = (outside * rng.lognormal(0, 0.3, n_people))[person]
    rows = {"recorded": clean + source, "brain": clean + leak * source, "least": clean, "most": clean + leak * source}
    rows |= {"person": person, "subject": person, "channel": [f"{region}{k}" for k in range(len(person))]}
    return pd.DataFrame(rows).assign(region=region, se=0.3, tone=0.0, direct=np.nan, verdict="none")


def write(folder, label, rows, kind="ieeg", table="verdict", about=None, **summary):
    """A finished recording with these contacts."""
    own = folder / f"sub-{label}"
    names = {"recorded": "fixed_db", "se": "fixed_se"} | {key: f"fixed_{key}_db" for key in ("brain", "least", "most")}
    stored = rows.rename(columns=names | {"direct": "fixed_direct_db"})
    places = rows[["channel", "region"]].assign(kind=kind, side="left", x=-30.0, y=np.arange(len(rows)), z=-20.0)
    sidecar = {"band": [70, 100], "window": [0, 0.5], "reference": "recorded", "compares": {"load": "high against low"}}
    sidecar |= {"space": "MNI", "places": places.assign(tone_db=rows.tone).to_dict("list")} | (about or {})
    write_table(
        stored.drop(columns=["person", "subject", "region", "tone"]), own / "tables" / f"{table}.tsv", {}, sidecar
    )
    write_summary(own, {"format_version": 1, "status": "done", "metrics": {"modality": kind}} | summary)
    (own / "report.html").touch()


def write_all(folder, rows, **more):
    for person, own in rows.groupby("person"):
        write(folder, f"{person:02}", own, **more)
