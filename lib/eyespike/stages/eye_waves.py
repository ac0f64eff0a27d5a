"""The eyeball's step and the blink's wave on each channel."""

import numpy as np
import pandas as pd
import xarray as xr

from eyespike.analysis.overlap import OverlapModel
from eyespike.errors import Unavailable
from eyespike.stages import overlap
from eyespike.subject import Subject, stage


@stage
def table(subject: Subject) -> pd.DataFrame:
    """`OverlapModel.eye_waves`."""
    return overlap.model(subject).eye_waves


def measured(subject: Subject, model: OverlapModel | None = None) -> xr.Dataset:
    """`table` by channel, with the ``blink_wave`` and its ``blink_sem`` if there are blinks. Raises `Unavailable`."""
    model = model or overlap.model(subject)
    fits, result = model.responses, model.eye_waves.set_index("channel").to_xarray()
    if "eyeball" not in fits and "blink" not in fits:
        raise Unavailable("The eyes' own waves cannot be measured without the saccades' directions or blinks.")
    if "blink" in fits:
        result = result.assign(blink_wave=fits.blink, blink_sem=np.sqrt((fits.blink_errors**2).sum("part")))
    return result
