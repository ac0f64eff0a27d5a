"""Settings of the cleaning methods."""

from typing import Annotated, Literal, get_args

from pydantic import BeforeValidator, Field

from eyespike.params.base import Band, Count, Names, Positive, Section, as_list

Method = Literal["spike_model", "ica", "ica_gated", "ica_overweighted", "bipolar", "ica_bipolar", "none"]
METHODS: tuple[Method, ...] = get_args(Method)


class Cleaning(Section):
    """Which cleaning the later analyses and cleaned_raw.fif use."""

    method: Method = "spike_model"
    """How the spike is removed."""
    compare: Annotated[list[Method], BeforeValidator(as_list)] = list(METHODS[:-1])
    """Methods to compare. Each costs a fit, so `eyespike init` writes [spike_model, ica]."""


class SpikeModel(Section):
    """Subtracting each saccade's own spike."""

    max_components: Annotated[int, Field(ge=1, le=16)] = 6
    """Most spatial components that the spike may have."""
    find_missed: bool = True
    """Also remove spikes that the tracker missed, found in the signal."""


class Ica(Section):
    """Fitting Infomax ICA."""

    contacts: Names = []
    """Fit and clean only these contacts or regions, as Katz did his mesial ones. Not for ica_overweighted."""
    band: Band | None = None
    """Band to fit on (Hz). Left out, it is the spike's (Kovach); Katz's is [0.5, 200]. Not for ica_overweighted."""
    samples_per_weight: Positive = 5.0
    """Training samples for each entry of the unmixing matrix; at least 40,000 are used if there are so many."""
    max_iterations: Count = 60
    """Most steps of the solver."""
    ranking_band: Band = (70.0, 100.0)
    """Band whose rise at saccades ranks the components (Hz; Kovach)."""


class Components(Section):
    """Which independent components go."""

    remove: Annotated[list[Count], BeforeValidator(as_list)] | None = None
    """Your own choice, by the numbers in the report's table. It overrules the automatic one."""
    n_remove: Annotated[int, Field(ge=0)] = 2
    """How many of the highest-ranked to remove (Kovach, Katz)."""
    only_significant: bool = True
    """Spare those of them whose power does not rise at saccades (q > 0.01). The papers do not."""
    gate: Annotated[float, Field(gt=0, le=0.05)] = 0.02
    """ica_gated: half-width of the interpolated window (s; Katz)."""
    variance_ratio: Positive = 1.1
    """ica_overweighted: least ratio of variance in saccades to variance in fixations (Plöchl)."""


class Bipolar(Section):
    """Bipolar re-referencing."""

    max_distance: Positive = 10.0
    """Farthest apart that neighbours may be (mm; Kovach)."""
