"""Each channel with every scheme that takes it, in both precisions, and under `jax.grad`."""

import jax
import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose

import cfjax
from cfjax.network.fading.rician import unit_phasors
from scripts import combinations_page
from tests.experiment.scenario.test_gradients import assert_finite, assert_matches_differences
from tests.network.fading.test_any_channel import together
from tests.reference.model import complex_normal
from tests.tiers import by_tier

pytestmark = pytest.mark.filterwarnings("ignore:.*draws")

SIZES = {"M": 4, "N": 2, "K": 3, "tau": 2, "draws": 70}
CHANNELS = {
    "known": {"fading.line_of_sight": "always", "fading.correlation": "local_scattering"},
    "fixed": {"fading.phase": "fixed", "pilots.kind": "random"},
    "unknown": {"fading.phase": "unknown"},
    "least squares": {"estimator": "least_squares", "fading.line_of_sight": "none"},
    "function": {"channels.kind": together},
    "file": {"channels.path": "draws.npy"},
}
LINKS = "uplink", "downlink"


def keys_of(channel, link):
    np.save("draws.npy", 1e-5 * complex_normal(np.random.default_rng(0), 70, 4, 2, 3))
    return (
        SIZES | CHANNELS[channel] | {"link": link} | ({} if channel == "file" else {"side_m": 25})
    )


def assert_certified(data):
    """Every scheme has converged, and each one that has a certificate has closed its gap."""
    assert not data.status.any()
    assert np.isfinite(data.rate).all()
    for name in data.scheme.values:
        # The Dataset has NaN for the gap of a scheme that stores none, but max-min must have one.
        if name.endswith("+max_min"):
            assert 0 <= data.gap.sel(scheme=name) <= 1e-3, name
        elif "gap" in data:
            assert not data.gap.sel(scheme=name) > 1e-3, name


def test_a_gap_of_nan_is_not_certified():
    zeros = ("scheme", [0, 0])
    data = xarray.Dataset({"status": zeros, "rate": zeros}, {"scheme": ["mr", "mr+max_min"]})
    assert_certified(data.assign(gap=("scheme", [np.nan, 0])))
    with pytest.raises(AssertionError, match=r"mr\+max_min"):
        assert_certified(data.assign(gap=("scheme", [0, np.nan])))


# Between them these have each channel, and each processing and general power rule of both links.
SAMPLES = {
    ("known", "downlink"): ["p_mmse+sum_rate", "local_mr+energy_efficiency", "p_mmse+equal"],
    ("fixed", "downlink"): ["local_mmse+proportional_fair", "lp_mmse+max_min", "lp_mmse+target"],
    ("unknown", "uplink"): ["p_rzf+sum_rate", "small_cell+target", "mr_bound+max_min"],
    ("least squares", "uplink"): ["mmse+max_min", "local_mmse+proportional_fair", "mr+fractional"],
    ("function", "uplink"): ["p_mmse+energy_efficiency", "lp_mmse+full_power", "local_mr+max_min"],
    ("file", "downlink"): ["mmse+max_min", "p_rzf+fractional", "local_mr+full_power"],
}


@pytest.mark.ci
@pytest.mark.parametrize(("channel", "link"), SAMPLES)
def test_a_sample_of_the_schemes_runs_and_is_certified(channel, link):
    schemes = SAMPLES[channel, link]
    data = cfjax.run("factory", **keys_of(channel, link), networks=1, schemes=schemes)
    assert_certified(data.isel(network=0))
    assert (data.sum_rate > 0).all()


@pytest.mark.exhaustive
@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("channel", CHANNELS)
def test_every_scheme_runs_and_is_certified(channel, link):
    keys = keys_of(channel, link)
    scenario = cfjax.Scenario("factory", **keys)
    names = combinations_page.names(scenario.settings)
    data = cfjax.run("factory", **keys, networks=1, schemes=names).isel(network=0)
    assert_certified(data)
    assert (data.rate.sel(scheme="mmse+max_min").std() < 1e-3).all()
    some = [f"{name}+fractional" for name in ("p_mmse", "lp_mmse", "local_mr")]
    single = cfjax.run("factory", **keys, networks=1, schemes=some, precision="float32")
    for name in some:
        expected = data.rate.sel(scheme=name)
        assert_allclose(scenario.evaluate(scenario.network(0), name).rate, expected, 1e-7)
        assert_allclose(single.rate.sel(scheme=name)[0], expected, 2e-3)


@pytest.mark.parametrize(
    ("channel", "link", "name"),
    by_tier(
        [
            (x, y, z)
            for x in CHANNELS
            if x != "file"
            for y in LINKS
            for z in ("local_mr", "lp_mmse", "mmse")
        ],
        in_ci=[("unknown", "uplink", "local_mr")],
    ),
)
def test_gradients(channel, link, name):
    scenario = cfjax.Scenario("factory", **keys_of(channel, link))
    start, rng = scenario.network(1), np.random.default_rng(0)

    def weighted(x, weights):
        return scenario.evaluate(scenario.network(1, **x), name).rate @ weights

    point = {key: np.array(getattr(start, key)) for key in ("ap_positions", "device_positions")}
    steps = jax.tree.map(lambda x: rng.normal(size=x.shape), point)
    both = assert_matches_differences(weighted, point, [rng.uniform(0.5, 1, 3)], steps)
    point["device_positions"][:2] = point["ap_positions"][0]
    assert_finite(both(point, np.ones(3)))


def test_phasors():
    turns = np.linspace(0, 1, 1001)
    assert_allclose(unit_phasors(turns), np.exp(2j * np.pi * turns), atol=2e-15)
