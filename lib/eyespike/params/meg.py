"""Settings."""

from eyespike.params.base import Section


class Meg(Section):
    """Settings."""
