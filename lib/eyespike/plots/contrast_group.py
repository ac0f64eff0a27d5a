"""Contrasts on the group page, for notebooks that ask for them apart from the rest."""

from eyespike.plots import regions
from eyespike.plots.blocks import Block
from eyespike.study import Study


def pooled(study: Study) -> list[Block]:
    """Each contrast by region. Raises `Unavailable` if no subject has any."""
    return regions.answers(study, study.regions(), set(study.contacts().query("compares != ''").question))
