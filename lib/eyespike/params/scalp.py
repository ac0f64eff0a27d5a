"""Settings."""

from eyespike.params.base import Section


class ScalpGamma(Section):
    """Settings."""
