"""The user-centric schemes in both links, against the literal equations and simulated signals."""

import functools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax.experiment.engine.batching import Engine
from cfjax.schemes import on_host
from tests.commands import job, keys_of
from tests.reference import power as usual
from tests.reference import signals
from tests.reference import user_centric as literal
from tests.runs import rates, shared
from tests.runs.shared import of
from tests.tiers import by_tier, exhaustive

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*draws")]

USUAL = "M=9 N=2 K=6 tau=2"
# AP 0 serves more than τ + 2, AP 1 nobody, and device 1 has one AP; devices 1 and 2 share none.
ODD = np.array([[1, 0, 1, 1, 1, 1], [0] * 6, [1, 1, 0, 0, 0, 0], [0, 0, 1, 0, 0, 1]], bool)
EXTREME = {
    "one antenna, K below tau": "M=5 N=1 K=3 tau=4 clusters.kind=strongest clusters.count=1",
    "nearly singular, odd mask": "M=4 N=16 K=6 tau=2 clusters.path=odd.npy "
    "fading.azimuth_spread_deg=2 fading.elevation_spread_deg=2",
    "random pilots, all APs": "M=3 N=3 K=4 tau=2 pilots.kind=random clusters.kind=all",
}

UPLINK = {
    "mmse": {"scheme": "mmse"},
    "p_mmse": {"scheme": "p_mmse"},
    "p_rzf": {"scheme": "p_rzf+fractional"},
    "lp_mmse": {"scheme": "lp_mmse"},
    "local_mr": {"scheme": "local_mr"},
}
UPLINK_OPTIONS = {
    "local_mmse": {"scheme": "local_mmse+fractional", "decoding": "none"},
    "all_aps_genie": {"scheme": "mmse", "clusters": "all", "bound": "genie"},
    "hardening": {"scheme": "p_rzf", "bound": "hardening"},
}
RARER_UPLINK = {name: {"scheme": name} for name in ("mr", "mr_bound", "small_cell")}
RARER_UPLINK["genie"] = {"scheme": "local_mr", "decoding": "near_optimal", "bound": "genie"}
RARER_UPLINK["local_mmse"] = {"scheme": "local_mmse"}
DOWNLINK = {
    "mmse": {"scheme": "mmse"},
    "lp_mmse": {"scheme": "lp_mmse+equal"},
    "local_mr": {"scheme": "local_mr"},
}
DOWNLINK_OPTIONS = {
    "equal": {"scheme": "mmse+equal"},
    "genie": {"scheme": "local_mr", "bound": "genie"},
}
RARER_DOWNLINK = {name: {"scheme": name} for name in ("p_mmse", "local_mmse")}
RARER_DOWNLINK["genie"] = {"scheme": "p_rzf", "bound": "genie"}
OPTIMISED = {
    "central_max_min": {"scheme": "mmse+max_min"},
    "central_target": {"scheme": "mmse+target"},
    "local_max_min": {"scheme": "lp_mmse+max_min"},
}


def simulate(link, model, entries):
    """Run `entries`, each stored under its name and an underscore, which no built-in one has."""
    custom = {f"{name}_": entry for name, entry in entries.items()}
    model = keys_of(["side_m=300", "draws=5", *model.split()])
    return shared.simulate(
        f"user_centric_{link}",
        model,
        with_draws=model["draws"] < 100,
        schemes=[*custom],
        custom=custom,
        save_link_powers=link == "downlink",
    )


@pytest.fixture(scope="module")
def uplink():
    return simulate("uplink", USUAL, UPLINK | UPLINK_OPTIONS)


@pytest.fixture(scope="module")
def downlink():
    return simulate("downlink", USUAL, DOWNLINK | DOWNLINK_OPTIONS | OPTIMISED)


def assert_literal(run, name, entry):
    stored = of(run, f"{name}_")
    if run.network.settings.link == "uplink":
        expected = rates.uplink_rate(run.network, **entry)
    else:
        expected, link_power = rates.downlink_rate(run.network, **entry)
        assert_allclose(stored.link_power, link_power, 1e-6, err_msg=name)
    assert_allclose(stored.rate, expected, 1e-6, err_msg=name)
    assert stored.power.max() <= 1 + 1e-12
    assert not stored.status


def test_the_network_is_the_monographs(uplink):
    n = uplink.network
    pilot, clusters = literal.pilots_and_clusters(n.beta, 2)
    assert np.array_equal(n.pilots, np.eye(2)[:, pilot])
    assert np.array_equal(n.D, clusters)
    assert_allclose(uplink.stored.correlation, n.shape, atol=1e-8)
    radio, noise_mw = n.settings.radio, 10 ** ((-174 + 10 * np.log10(20e6) + 7) / 10)
    assert_allclose([radio.rho_u, radio.rho_p, radio.rho_d], np.array([100, 100, 200]) / noise_mw)


@pytest.mark.parametrize("name", UPLINK | UPLINK_OPTIONS)
def test_uplink(uplink, name):
    assert_literal(uplink, name, (UPLINK | UPLINK_OPTIONS)[name])


@pytest.mark.parametrize("name", DOWNLINK | DOWNLINK_OPTIONS)
def test_downlink(downlink, name):
    assert_literal(downlink, name, (DOWNLINK | DOWNLINK_OPTIONS)[name])


@pytest.mark.parametrize("name", OPTIMISED)
def test_an_optimisers_rates_are_those_of_its_powers(downlink, name):
    n, stored = downlink.network, of(downlink, f"{name}_")
    powers = n.settings.radio.rho_d * stored.link_power
    if name.startswith("central"):
        V = literal.centralized("mmse", n.H_hat, n.C, n.D, n.x)
        moments, powers = rates.centralized_moments(n, V), powers.sum(0, keepdims=True)
    else:
        V = literal.local("lp_mmse", n.H_hat, n.C, n.D, n.x)
        moments = rates.local_moments(n, "lp_mmse", V)
    assert_allclose(stored.rate, literal.downlink_from(moments, powers), 1e-6, 1e-12)
    assert (stored.status, stored.power.max() <= 1 + 1e-12) == (0, True)
    assert not stored.link_power[~n.D].any()


def test_centralized_max_min_and_target(downlink):
    best, target = of(downlink, "central_max_min_"), of(downlink, "central_target_")
    # Equal rates with one AP at its limit are the optimum.
    assert_allclose(best.rate, best.rate.min(), rtol=1e-3)
    assert best.power.max() == pytest.approx(1)
    assert target.served.sum() >= 2
    assert_allclose(target.rate, target.served, rtol=2e-3)


def test_distributed_max_min_reaches_the_cone_solvers_optimum(downlink):
    n, stored = downlink.network, of(downlink, "local_max_min_")
    u, s, f = rates.local_moments(n, "lp_mmse", literal.local("lp_mmse", n.H_hat, n.C, n.D, n.x))
    scale = np.where(f > 0, n.settings.radio.rho_d / np.where(f > 0, f, 1), 0)[:, :, None]
    means, variance = (np.sqrt(scale) * u).mT, (scale * (s - abs(u) ** 2)).mT
    gain = np.diagonal(means, axis1=1, axis2=2).real
    low, high = usual.link_max_min(gain, variance, means)
    assert low * (1 - 1e-3) <= 2 ** stored.rate.min() - 1 <= high
    assert stored.gap <= 1e-3


@pytest.mark.ci
@pytest.mark.parametrize(
    ("link", "entries"), [("uplink", RARER_UPLINK), ("downlink", RARER_DOWNLINK)]
)
def test_the_other_processings_and_bounds(link, entries):
    run = simulate(link, USUAL, entries)
    for name, entry in entries.items():
        assert_literal(run, name, entry)


@pytest.mark.parametrize(
    ("link", "network"),
    by_tier(
        [(link, network) for link in ("uplink", "downlink") for network in EXTREME],
        in_ci=[("uplink", "nearly singular, odd mask"), ("downlink", "one antenna, K below tau")],
    ),
)
def test_extreme_networks(link, network):
    np.save("odd.npy", ODD)
    entries = UPLINK if link == "uplink" else DOWNLINK
    run = simulate(link, EXTREME[network], entries)
    for name, entry in entries.items():
        assert_literal(run, name, entry)


@pytest.mark.ci
@pytest.mark.parametrize("link", ["uplink", exhaustive("downlink")])
def test_float32(link):
    keys = {"M": 16, "K": 8, "tau": 3, "side_m": 400, "draws": 40, "networks": 8}
    keys["schemes"] = ["p_mmse", "lp_mmse", "local_mr"]
    run = functools.partial(cfjax.run, f"user_centric_{link}", **keys)
    assert_allclose(run(precision="float32").rate, run().rate, rtol=1e-2)


@pytest.mark.exhaustive
@pytest.mark.parametrize("pilots", ["orthogonal", "random"])
def test_hardening_bounds_match_simulated_signals(pilots):
    # The weakest SINR is 0.14, and n symbols measure it to √(2 / (0.14 n)), which is 0.6% here.
    keys = f"M=4 N=2 K=4 tau=2 draws=40000 pilots.kind={pilots}"
    entries = {"central": UPLINK_OPTIONS["hardening"], "local": UPLINK["lp_mmse"]}
    run = simulate("uplink", keys, entries)
    up, n, down = run.stored, run.network, simulate("downlink", keys, entries).stored
    rng, rho = np.random.default_rng(0), n.settings.radio.rho_u
    H, H_hat = literal.send_pilots(rng, n.R, n.pilots, rho, 400_000)
    central = literal.centralized("p_rzf", H_hat, n.C, n.D, n.x)
    local = literal.local("lp_mmse", H_hat, n.C, n.D, n.x)
    _, a = literal.lsfd(literal.sampled(local, H), n.D, n.x, "near_optimal")

    sent, received = signals.uplink(rng, literal.stacked(H).mT, np.ones(4), rho)
    for name, V in ("central_", central), ("local_", local * a[:, :, None]):
        combined = np.einsum("dkm,dm->dk", literal.stacked(V).conj(), received)
        measured = np.log2(1 + signals.measured_sinr(combined, sent))
        assert_allclose(up.rate.sel(scheme=name), measured, rtol=0.02)

    for name, V in ("central_", central), ("local_", local):
        W = literal.precoders(
            V, 2 * rho * down.link_power.sel(scheme=name).values, literal.norms(V)
        )
        x = np.einsum("dmka,dk->dma", W, sent)
        heard = np.einsum("dmka,dma->dk", H.conj(), x) + literal.complex_normal(rng, *sent.shape)
        measured = np.log2(1 + signals.measured_sinr(heard, sent))
        assert_allclose(down.rate.sel(scheme=name), measured, rtol=0.02)
        spent = (abs(x) ** 2).sum(2).mean(0) / (2 * rho)
        assert_allclose(down.power.sel(scheme=name), spent, rtol=0.05)


@pytest.mark.ci
def test_algorithms_1_and_3_under_correlation_and_clusters():
    keys = "M=6 N=2 K=4 tau=2 draws=1"
    entries = {
        "one": {"_target_": "cfjax.schemes.uplink.max_min"},
        "three": {"_target_": "cfjax.schemes.uplink.target", "rate": 1},
    }
    run = simulate("uplink", keys, entries)
    data, n = run.stored, run.network
    for name in data.scheme.values:
        x = n.x * data.power.sel(scheme=name).values
        rate = literal.standard(literal.centralized("mmse", n.H_hat, n.C, n.D, x), n.H_hat, n.C, x)
        assert_allclose(data.rate.sel(scheme=name), rate, rtol=1e-6)
    # Equal SINRs with one device at full power are the optimum; equal to the target, the least.
    assert np.ptp(data.rate.values[0]) < 1e-5
    assert data.power[0].max() == 1
    assert_allclose(data.rate[1], 1, rtol=1e-5)


@pytest.mark.ci
def test_the_papers_downlink_optimum_keeps_to_clusters():
    keys = "M=6 N=2 K=4 tau=2 fading.correlation=none"
    paper = {"_target_": "cfjax.schemes.downlink.max_min", "contamination": True}
    run = simulate("downlink", keys, {"paper": paper, "uniform": {"scheme": "local_mr+full_power"}})
    data, n = run.stored, run.network
    moments, rho = literal.of_mr(n.R, n.estimator, n.D), n.settings.radio.rho_u
    for rate, powers in zip(data.rate.values, data.link_power.values, strict=True):
        assert not powers[~n.D].any()
        assert_allclose(rate, literal.downlink_from(moments, 2 * rho * powers), rtol=1e-6)
    assert data.gap[0] <= 1e-3


@pytest.mark.ci
def test_a_users_clusters_and_precoders_are_the_equals_of_built_in_ones():
    keys = {"M": 5, "N": 2, "K": 4, "tau": 2, "side_m": 300, "networks": 2, "draws": 30_000}
    keys |= {"schemes": ["local_mr"], "save_inputs": True}
    ours = cfjax.run("user_centric_downlink", **keys, clusters={"kind": "strongest"})

    @on_host
    def two_best(network):
        mask = network.beta >= np.sort(network.beta, axis=1)[:, -2, None]
        mask[network.beta.argmax(0), np.arange(4)] = True
        return mask

    def conjugate(network, g_hat):
        return g_hat

    precoders = {"local": {"_target_": conjugate, "distributed": True}}
    theirs = cfjax.run(
        "user_centric_downlink", **keys, clusters={"kind": two_best}, precoders=precoders
    )
    assert np.array_equal(theirs.clusters, ours.clusters)
    assert_allclose(theirs.rate.sel(scheme="local"), ours.rate[0], rtol=0.04)
    keys |= {"draws": 4, "schemes": ["a"], "precoders": {"a": conjugate, "b": on_host(conjugate)}}
    assert_allclose(*cfjax.run("downlink", **keys).rate, rtol=1e-9)


@pytest.mark.exhaustive
def test_the_sample_bias_is_estimated_and_reported():
    keys = {"M": 100, "K": 8, "tau": 8, "networks": 400, "schemes": ["local_mmse"]}
    keys["variance_reduction"] = False
    with pytest.warns(UserWarning, match=r"local_mmse: 6 draws .* sum rate about .*% too high"):
        few = cfjax.run(**keys, draws=6)
    many = cfjax.run(**keys, draws=200)
    actual = float(few.rate.sum() / many.rate.sum() - 1)
    assert actual > 0.02
    assert float(few.bias.mean()) == pytest.approx(actual, rel=0.5)
    assert abs(many.bias.mean()) < 0.005


@pytest.mark.ci
@pytest.mark.parametrize("link", ["uplink", "downlink"])
def test_memory_does_not_grow_with_draws(link):
    def needed(draws):
        keys = f"experiment=user_centric_{link}", "M=9", "K=4", "tau=2", f"draws={draws}"
        schemes = "schemes=[p_rzf,lp_mmse,max_min]" if link == "uplink" else "downlink.bound=genie"
        return Engine(job(*keys, schemes), jax.devices("cpu")).needs.peak_bytes

    assert needed(1_280_000) < 1.05 * needed(12_800)
