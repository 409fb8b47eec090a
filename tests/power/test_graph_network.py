"""The graph network, and the helpers that make powers feasible."""

import h5py
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import cfjax
from cfjax import learning
from cfjax.files import load_model
from cfjax.power.learned import graph
from tests.commands import command_refusal, refusal, succeed
from tests.networks import DATA, SMALL
from tests.reference import graph as plain

powers = jax.jit(lambda beta, gamma: graph.powers(load_model("graph").layers, beta, gamma, RHO_D))
RHO_D = SMALL.rho_d


def test_it_is_the_network_that_the_manual_describes():
    expected = plain.powers(load_model("graph").layers, SMALL.beta, SMALL.gamma, RHO_D)
    assert_allclose(powers(SMALL.beta, SMALL.gamma), expected, rtol=1e-8)


@given(st.integers(0, 10_000))
def test_renumbering_changes_nothing_and_absent_links_get_nothing(seed):
    rng = np.random.default_rng(seed)
    present = rng.uniform(size=SMALL.beta.shape) < 0.8
    present[0], present[:, 1] = False, False
    scale = present * 10 ** rng.uniform(-4, 4)
    beta, gamma = SMALL.beta * scale, SMALL.gamma * scale
    eta, order = np.asarray(powers(beta, gamma)), np.ix_(*map(rng.permutation, beta.shape))
    assert_allclose(powers(beta[order], gamma[order]), eta[order], rtol=1e-8)
    assert not eta[~present].any()
    assert eta.min() >= 0
    assert 0 < (eta * gamma).sum(1).max() <= 1 + 1e-12


@given(st.integers(0, 10_000), st.sampled_from([1, 1e4]), st.sampled_from(["float32", "float64"]))
def test_any_output_becomes_feasible(seed, size, real):
    rng = np.random.default_rng(seed)
    gamma = (10 ** rng.uniform(-16, -8, (5, 4)) * (rng.uniform(size=(5, 4)) < 0.6)).astype(real)
    gamma[0] = 0
    output, share = (size * rng.normal(size=(5, 4))).astype(real), gamma / (gamma.sum(0) + 1e-30)
    loads = [
        learning.device_powers(output[0]),
        share @ learning.device_powers(output[0], share),
        (gamma * learning.link_powers(gamma, output)).sum(1),
        (gamma * learning.link_powers(gamma, output, output[:, 0])).sum(1),
    ]
    assert all(0 <= load.min() <= load.max() <= 1 + 1e-6 for load in loads)
    if size == 1:
        w = np.exp(output) * (gamma > 0)
        assert_allclose(
            loads[1], share @ np.exp(output[0]) / (1 + max(share @ np.exp(output[0]))), 1e-5
        )
        assert_allclose(loads[2], w.sum(1) / (1 + w.sum(1)), 1e-5)
        assert_allclose(loads[3], gamma.any(1) / (1 + np.exp(-output[:, 0])), 1e-5)


@pytest.mark.ci
@pytest.mark.filterwarnings("error")
def test_it_is_near_the_optimum_at_a_size_that_it_never_saw():
    keys = {"M": 256, "K": 64, "side_m": 346.4, "networks": 6, "seed": 11}
    data = cfjax.run("fig7", **keys, schemes=["max_min_orthogonal", "graph_nn"])
    assert 0.95 < (data.worst_rate[1] / data.worst_rate[0]).median() < 1.001


@pytest.mark.ci
def test_the_command_trains_one_that_knows_its_gains():
    keys = "model=graph", "M=12", "K=3", "areas_km2=[0.01]", "validation_networks=20"
    assert "median ratio" in succeed("cfjax-train", *keys, "fit.steps=200", "out=own").out
    with h5py.File("own/model.h5") as file:
        assert 0.95 < file["scores"].attrs["0.01_km2.median_share"] < 1.001
    run = "experiment=downlink", "M=12", "K=3", "tau=3", "networks=8", "schemes=[graph_nn]"
    own = "downlink.graph_model=own/model.h5"
    assert "trained on" not in succeed("cfjax", *run, own, "side_m=100", "out=near").err
    assert "trained on" in succeed("cfjax", *run, own, "side_m=1000", "out=far").err


def test_a_model_of_format_1_opens():
    model = load_model(DATA / "graph_v1.h5")
    assert sum(array.size for layer in model.layers for array in layer) == 1988


def test_what_belongs_to_the_other_network_is_refused():
    message = command_refusal("model=graph", "hidden=[8]", program="cfjax-train")
    assert "hidden belongs to the paper's network" in message
    assert "as downlink.graph_model" in refusal("experiment=fig7", "downlink.model=graph")
    message = refusal("experiment=fig7_graph", "downlink.graph_model=any_area")
    assert "as downlink.model" in message
