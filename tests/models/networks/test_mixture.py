import numpy as np
import pytest
import scoringrules
import torch
from hypothesis import given
from hypothesis import strategies as st

from models.networks.mixture import Gating, masked_softmax, mix, mixture_crps, mixture_quantiles, pool_members


def one_cell(*ensembles):
    return pool_members([torch.tensor([members], dtype=torch.float64) for members in ensembles])


def gating(weights, bias=0.0, stretch=1.0):
    return Gating(*(torch.tensor([each], dtype=torch.float64) for each in (weights, bias, stretch)))


def crps(pool, gate, observation, lower_bound=None):
    return mixture_crps(mix(pool, gate, lower_bound), torch.tensor([observation], dtype=torch.float64)).item()


values = st.integers(-40, 40).map(lambda quarters: quarters / 4)


@given(st.lists(st.tuples(st.lists(values, min_size=1, max_size=5), st.integers(1, 9)), min_size=1, max_size=4), values)
def test_the_loss_is_the_crps_summed_over_all_pairs(experts, observation):
    ensembles, shares = zip(*experts, strict=True)
    weights = np.divide(shares, sum(shares))
    members, sizes = np.concatenate(ensembles), [len(each) for each in ensembles]
    masses = np.repeat(weights / sizes, sizes)
    expected = masses @ abs(members - observation) - masses @ abs(members[:, None] - members) @ masses / 2
    assert crps(one_cell(*ensembles), gating(weights.tolist()), observation) == pytest.approx(expected, abs=1e-9)


def test_one_ensemble_scores_as_in_scoringrules():
    members = np.random.default_rng(0).normal(size=20)
    expected = scoringrules.crps_ensemble(0.3, 1 + members.mean() + 2 * (members - members.mean()), estimator="nrg")
    assert crps(one_cell(members.tolist()), gating([1.0], bias=1, stretch=2), 0.3) == pytest.approx(expected)


def test_a_single_run_scores_its_absolute_error():
    assert crps(one_cell([3.0]), gating([1.0], bias=0.5), 1.0) == 2.5


def test_missing_members_and_absent_experts_carry_no_mass():
    with_gaps = crps(one_cell([1.0, np.nan, 3.0], [], [np.nan], [2.0]), gating([0.5, 0, 0, 0.5]), 1.5)
    assert with_gaps == pytest.approx(crps(one_cell([1.0, 3.0], [2.0]), gating([0.5, 0.5]), 1.5))


def test_mass_below_the_bound_moves_onto_it():
    assert crps(one_cell([0.0, 1.0]), gating([1.0], bias=-5), 0.0, lower_bound=0) == 0


def test_the_gradients_in_weights_bias_and_stretch_are_right():
    generator = torch.Generator().manual_seed(0)

    def normal(*shape):
        return torch.randn(*shape, generator=generator, dtype=torch.float64)

    pool, truth = pool_members([normal(3, 4), normal(3, 1), normal(3, 2)]), normal(3)

    def loss(logits, bias, log_stretch):
        return mixture_crps(mix(pool, Gating(logits.softmax(dim=1), bias, log_stretch.exp())), truth)

    assert torch.autograd.gradcheck(loss, [each.requires_grad_() for each in (normal(3, 3), normal(3), normal(3))])


def test_the_softmax_gives_absent_experts_nothing():
    present = torch.tensor([[True, False, True], [False, False, False]])
    assert masked_softmax(torch.tensor([[0.0, 50, 0], [1, 2, 3]]), present).tolist() == [[0.5, 0, 0.5], [0, 0, 0]]


def test_quantiles_invert_the_mixtures_cdf():
    levels = torch.tensor([0.05, 0.15, 0.25, 0.99], dtype=torch.float64)
    pool = one_cell([1.0, 2.0, np.nan], [-7.0], [5.0])
    assert mixture_quantiles(mix(pool, gating([0.2, 0, 0.8])), levels)[0].tolist() == pytest.approx([1, 2, 5, 5])
    assert mixture_quantiles(mix(pool, gating([0.0, 0, 0])), levels).isnan().all()
