"""Place, on fields from another head than the one that it assumes."""

import numpy as np
import pytest
from scipy import optimize

from eyespike.methods.attribution import mixture
from eyespike.methods.attribution.design import ask
from eyespike.methods.attribution.effect import Effect
from eyespike.methods.attribution.layout import Layout
from eyespike.methods.attribution.place import Space, sources
from eyespike.methods.attribution.trials import Trials
from eyespike.methods.head import head_model, surround
from eyespike.methods.head.anatomy import dipole_field
from eyespike.simulate import cranial
from eyespike.simulate.scalp import CAP, sites

N_TRIALS, CRITICAL = 60, 4.7
RESPONSE = np.arange(12) >= 4


@pytest.mark.parametrize("seed", range(5))
def test_the_mixture_is_scipys_least_squares(seed):
    rng = np.random.default_rng(seed)
    fields = rng.normal(size=(40, 12))
    fields /= np.linalg.norm(fields, axis=1, keepdims=True)
    noise = rng.normal(0, 0.1, (12, 12))
    change = fields[:5].T * rng.uniform(1, 3, 5) @ fields[:5] + noise + noise.T
    found = mixture.fit(change, np.eye(12), [mixture.Dipoles(fields[..., None] * [1, 0, 0])])
    atoms = np.column_stack([*(np.outer(one, one).ravel() for one in fields), np.eye(12).ravel()])
    left = np.linalg.norm(change - found.part(0) - found.gain * np.eye(12))
    assert left == pytest.approx(optimize.nnls(atoms, change.ravel())[1], rel=0.01)


@pytest.fixture(scope="module")
def layout():
    cap = sites(CAP)
    model = head_model.template_head(head_model.moved(np.linalg.inv(head_model.head_to_mni()), cap), 14)
    blind = np.ones((len(cap), 1))
    head = surround.Fields(
        np.arange(len(cap)), model.positions, model.leadfield, surround.around_electrodes(cap), blind
    )
    return Layout(np.full(len(cap), "scalp"), np.ones(len(cap)), None, False, np.zeros((len(cap), 0)), heads=[head])


def shown(layout, fields, sizes, rng, question=None, sign=1):
    """The sources that are shown, when each of ``fields`` has trials × bins of ``sizes`` on its strongest channel."""

    def noise(n):
        return rng.standard_normal((n, N_TRIALS, 1, len(RESPONSE), 5, 2), np.float32).view(np.complex64)[..., 0]

    ongoing = layout.heads[0].inside[::7, :, 0].T
    ongoing = ongoing / np.median(np.linalg.norm(ongoing, axis=1))
    fields = np.array(fields).T / np.abs(fields).max(axis=1)
    signals = np.tensordot(ongoing, noise(ongoing.shape[1]), 1) + 0.4 * noise(len(ongoing))
    signals += np.tensordot(fields, noise(fields.shape[1]) * np.asarray(sizes)[..., None, :, None], 1)
    signals = np.pad(signals.swapaxes(0, 1).reshape(N_TRIALS, len(ongoing), -1), ((0, 0), (0, 0), (2, 2))).astype(
        np.complex64
    )
    trials = Trials({"band": signals}, signals, {}, *Trials.layout(np.arange(13.0)), 4)
    effect = Effect(trials, question or ask(N_TRIALS), slice(4, 12), sign, CRITICAL)
    return [one for one in sources(effect, Space.of(trials, layout, layout.heads[0]), layout) if one.shown]


def muscles(layout, group, rng):
    cap = cranial.askew(sites(CAP), rng)
    return [dipole_field(cap, place, rng.normal(size=3)) for place in cranial.muscle_places(group, 30, rng)]


@pytest.mark.parametrize("group", cranial.GROUPS)
@pytest.mark.parametrize("size", [0.2, 2.0])
def test_many_muscles_are_not_the_brain(layout, group, size):
    rng = np.random.default_rng(0)
    assert not shown(layout, muscles(layout, group, rng), size * RESPONSE, rng)


def test_muscles_that_tense_while_others_relax_are_not_the_brain(layout):
    rng = np.random.default_rng(1)
    sizes = np.array([RESPONSE, ~RESPONSE] * 15)[:, None]
    assert not shown(layout, muscles(layout, "neck", rng), sizes, rng)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_rise_or_a_fall_of_visual_gamma_is_placed(layout, sign):
    rng = np.random.default_rng(2)
    gamma = cranial.visual_field(cranial.askew(sites(CAP), rng), rng)
    (source,) = shown(layout, [gamma], (sign > 0) == RESPONSE, rng, sign=sign)
    assert np.linalg.norm(source.position - (0, -82, 15)) < 30
    assert np.sign(source.db) == sign
    assert np.corrcoef(np.nan_to_num(source.size), (gamma - gamma.mean()) ** 2)[0, 1] > 0.8


@pytest.mark.parametrize("differs", ["brain", "muscle"])
def test_a_contrast_is_the_brains_only_if_the_brain_differs(layout, differs):
    rng, first = np.random.default_rng(3), np.arange(N_TRIALS) % 2
    gamma = cranial.visual_field(cranial.askew(sites(CAP), rng), rng)
    sizes = np.array([1.0, *[0.3] * 30])[:, None, None] * RESPONSE * np.ones((N_TRIALS, 1))
    sizes[slice(1) if differs == "brain" else slice(1, None)] *= (0.5 + first)[:, None]
    found = shown(layout, [gamma, *muscles(layout, "neck", rng)], sizes, rng, ask(N_TRIALS, terms=first))
    assert bool(found) == (differs == "brain")
