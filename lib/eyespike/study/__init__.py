"""The finished subjects of an output folder, read back from their tables and pooled."""

from eyespike.study.study import Study, mni_only, one_a_person

__all__ = ["Study", "mni_only", "one_a_person"]
