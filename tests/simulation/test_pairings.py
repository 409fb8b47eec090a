"""Schemes named PROCESSING+POWER."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax.experiment.engine.batching import Engine
from tests.commands import TINY, TINY_KEYS, job, network_of
from tests.reference import model, signals, uplink
from tests.reference.model import RHO_P, RHO_U
from tests.tiers import ci, exhaustive


@pytest.mark.ci
@pytest.mark.parametrize(
    ("link", "pairs"),
    [
        (
            "uplink",
            {
                "mmse": "full_power",
                "mmse+max_min_rm": "max_min_rm",
                "mr+max_min": "mr_bound+max_min",
            },
        ),
        exhaustive("downlink", {"local_mr": "fractional", "local_mr+uniform_nn": "uniform_nn"}),
    ],
)
def test_pairings_that_have_a_name_of_their_own(link, pairs):
    keys = {"link": link, "schemes": [*pairs, *pairs.values()], "networks": 2, "side_m": 60}
    data = cfjax.run(**(TINY_KEYS | keys))
    for pairing, name in pairs.items():
        assert_allclose(data.rate.sel(scheme=pairing), data.rate.sel(scheme=name), rtol=1e-9)


@pytest.mark.ci
def test_each_optimal_rule_wins_by_its_own_measure_in_the_downlink():
    rules = "max_min", "sum_rate", "proportional_fair", "fractional"
    keys = {"link": "downlink", "N": 2, "networks": 4, "schemes": [f"local_mr+{r}" for r in rules]}
    data = cfjax.run(**(TINY_KEYS | keys | {"schemes": [*keys["schemes"], "max_min"]}))
    assert not data.status.any()
    assert data.power.max() <= 1 + 1e-12
    assert data.gap[0].max() <= 1e-3
    assert_allclose(data.worst_rate[0], data.worst_rate[4], rtol=1e-3)
    measures = data.worst_rate, data.sum_rate, np.log(data.rate).sum("device")
    for number, measure in enumerate(measures):
        assert (measure[:4].argmax("scheme") == number).all()


@pytest.mark.exhaustive
def test_centralized_precoders_take_the_optimal_rules_with_weights():
    keys = {"link": "downlink", "schemes": ["p_rzf+max_min", "p_rzf+sum_rate"], "draws": 200}
    data = cfjax.run(**(TINY_KEYS | keys), networks=2, downlink={"rate_weights": [1, 0, 1]})
    assert not data.status.any()
    assert_allclose(data.power.max("ap"), 1)
    assert_allclose(data.rate[0].max("device"), data.worst_rate[0], rtol=1e-3)
    assert not data.served[1, :, 1].any()


@pytest.mark.ci
def test_frozen_receivers_reach_their_rates_on_simulated_signals():
    sizes = {"M": 4, "N": 2, "K": 3, "tau": 2, "side_m": 150, "draws": 8000, "networks": 1}
    names = ["mmse+max_min", "mmse+target"]
    data = cfjax.run(**sizes, schemes=names, uplink={"target_rate": 1}, save_inputs=True)
    data, rng = data.isel(network=0), np.random.default_rng(0)
    beta, pilots = data.beta.values, data.pilots.values
    g, g_hat = signals.channels(rng, beta, pilots, RHO_P, 20_000, antennas=2)
    error = np.repeat(beta - model.gamma(beta, pilots, RHO_P), 2, 0)
    v = np.array([uplink.combiner_mmse(draw, error, np.ones(3), RHO_U) for draw in g_hat])
    for name in names:
        sent, received = signals.uplink(rng, g, data.power.sel(scheme=name).values, RHO_U)
        measured = signals.measured_sinr(np.einsum("dmk,dm->dk", v.conj(), received), sent)
        assert_allclose(2 ** data.rate.sel(scheme=name) - 1, measured, rtol=0.06, atol=1e-3)
    assert np.ptp(data.rate.values[0]) < 2e-3
    assert data.power[0].max() == pytest.approx(1)
    assert 0 < data.served[1].sum() < 3
    assert_allclose(data.rate[1], data.served[1], rtol=1e-5)


@pytest.mark.ci
@pytest.mark.parametrize("pilots", ["random", ci("orthogonal")])
def test_streamed_draws_are_the_draws_made_at_once(pilots):
    network = network_of(job(*TINY, "N=2", "draws=131", f"pilots.kind={pilots}"), 3)
    means, largest = jax.jit(
        lambda: network.draws.mean_and_max(lambda draw: (draw.g_hat, abs(draw.g_hat)))
    )()
    g_hat = jax.jit(lambda: network.g_hat)()
    # Normals are drawn in float32. After JAX 0.9, their last bit can depend on the array's shape.
    rtol = 1e-9 if jax.__version_info__ < (0, 10) else 1e-6
    assert_allclose(means, g_hat.mean(0), rtol=rtol)
    assert_allclose(largest, abs(g_hat).max(0), rtol=rtol)
    few = network_of(job(*TINY, "N=2", "draws=2", f"pilots.kind={pilots}"), 3)
    assert_allclose(few.g_hat, g_hat[:2], rtol=rtol)


@pytest.mark.ci
@pytest.mark.parametrize(
    ("common", "changes"),
    [
        (
            "schemes=[fractional,mr+target] uplink.tol=1e-5 uplink.max_iterations=9",
            "uplink.target_rate=2 uplink.fractional_exponent=1 uplink.tol=1e-3 radio.uplink_mw=3 "
            "uplink.max_iterations=70 radio.carrier_mhz=900 propagation.d1_m=70 seed=4",
        ),
        (
            "link=downlink schemes=[max_min_orthogonal] propagation.shadowing=correlated",
            "radio.downlink_mw=5 radio.pilot_mw=7 downlink.tol=0.1 propagation.shadowing_db=3",
        ),
    ],
)
def test_powers_lengths_and_targets_are_no_part_of_the_program(common, changes):
    def program(*keys):
        return [
            x.as_text()
            for x in Engine(job(*TINY, *common.split(), *keys), jax.devices("cpu")).lower()
        ]

    assert program() == program(*changes.split(), "side_m=77")
