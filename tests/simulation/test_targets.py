"""A served device has its target, and a run says who was dropped and why."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import cfjax
from cfjax import metrics
from cfjax.power.uplink import fixed_receiver
from tests.commands import refusal
from tests.tiers import by_tier

SMALL = {"M": 8, "K": 3, "tau": 3, "side_m": 150, "networks": 20, "draws": 4}
SOLVED = {
    "uplink": ["target", "rm1+target_rm", "mr+target"],
    "downlink": ["target", "target_uniform", "mmse+target"],
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*draws")
@pytest.mark.parametrize(
    ("link", "precision"),
    by_tier([*itertools.product(SOLVED, ["float64", "float32"])], in_ci=[("uplink", "float32")]),
)
def test_a_served_device_is_at_or_above_its_target(link, precision):
    keys = SMALL | {"schemes": SOLVED[link], "precision": precision, link: {"target_rate": 0.1}}
    data = cfjax.run(link, **keys)
    assert (data.served == 1).all()
    assert (data.rate.astype(float) >= 0.1).all()
    assert (data.worst_rate.median("network") <= 0.1001).all()


@given(st.integers(0, 2**31), st.sampled_from([1e-12, 1e-6, 0.05]), st.floats(0.01, 3))
def test_so_it_is_at_any_tolerance(seed, tol, rate):
    rng = np.random.default_rng(seed)
    signal, interference = 10 ** rng.uniform(0, 3, 5), 10 ** rng.uniform(-2, 1, (5, 5))
    found = fixed_receiver.target(signal, interference, metrics.sinr_for(jnp.array(rate)), tol=tol)
    eta = np.asarray(found.eta)
    reached = np.log2(1 + signal * eta / (1 + interference @ eta))
    assert found.status == 0
    assert (reached[np.asarray(found.served)] >= rate).all()


@pytest.mark.ci
def test_the_papers_admission_says_when_it_drops_devices(recwarn):
    def run(**uplink):
        recwarn.clear()
        data = cfjax.run(**SMALL, schemes=["mr+target"], uplink=uplink)
        return float(data.served.mean()), [
            str(x.message) for x in recwarn if "drop" in str(x.message)
        ]

    served, (message,) = run(target_rate=1.6)
    assert f"mr+target dropped {100 * (1 - served):.3g}% of the devices" in message
    assert "uplink.admission=greedy" in message
    more, said = run(target_rate=1.6, admission="greedy")
    assert served < more < 1
    assert not said
    assert run(target_rate=0.01, rate_weights=[1, 1, 0]) == (pytest.approx(2 / 3), [])


@pytest.mark.ci
def test_a_target_and_coverage_in_bit_s():
    keys = SMALL | {"schemes": ["target", "mr+target", "mr"], "radio": {"bandwidth_mhz": 1}}
    data = cfjax.run(**keys, uplink={"target_bit_s": 7e5}, coverage={"bit_s": 7e5})
    assert data.attrs["uplink.target_rate"] == pytest.approx(0.7 / (197 / 200 / 2))
    reached = data.throughput[:2].where(data.served == 1)
    assert 0.7 <= reached.min() <= reached.max() < 0.70001
    assert_allclose(data.coverage, (data.throughput >= 0.7).mean("device"))
    assert_allclose(data.coverage[1], data.served[1].mean("device"))
    assert 0.5 < data.coverage[2].mean() < 1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (["uplink.target_bit_s=1e5", "uplink.target_rate=1"], "replaces uplink.target_rate"),
        (["experiment=energy", "downlink.target_bit_s=1e5"], "replaces downlink.target_rate"),
        (["coverage.bit_s=1e5", "tau=200"], "leaves no time for data"),
        (["coverage.bit_s=1e10"], "coverage.bit_s=1e+10 needs"),
    ],
)
def test_a_throughput_that_cannot_be_meant_is_refused(keys, words):
    assert words in refusal(*keys)
