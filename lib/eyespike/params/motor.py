"""Settings."""

from eyespike.params.base import Section


class Motor(Section):
    """Settings."""
