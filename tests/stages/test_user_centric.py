"""The user-centric schemes, against the literal equations on the engine's own draws."""

import functools
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax.engine.batching import Engine
from cfjax.schemes import on_host
from tests.commands import job, network_of
from tests.reference import signals
from tests.reference import user_centric as literal

pytestmark = pytest.mark.filterwarnings("ignore:.*draws")

RHO = 100 / 10**-9.39897
CENTRALIZED = "mmse", "p_mmse", "p_rzf"
LOCAL = {"local_mmse": "optimal", "lp_mmse": "near_optimal", "local_mr": "optimal"}

# AP 0 serves more than τ + 2, AP 1 nobody, and device 1 has one AP; devices 1 and 2 share none.
ODD = np.array([[1, 0, 1, 1, 1, 1], [0] * 6, [1, 1, 0, 0, 0, 0], [0, 0, 1, 0, 0, 1]], bool)
NETWORKS = {
    "usual": "M=9 N=2 K=6 tau=2",
    "one antenna, K below tau": "M=5 N=1 K=3 tau=4 clusters.kind=strongest clusters.count=1",
    "nearly singular, odd mask": "M=4 N=16 K=6 tau=2 clusters.path=odd.npy "
    "fading.azimuth_spread_deg=2 fading.elevation_spread_deg=2",
    "random pilots, all APs": "M=3 N=3 K=4 tau=2 pilots.kind=random clusters.kind=all",
}


def simulate(link, keys, entries):
    """Return the engine's results for one network, and that network as the reference takes it."""
    np.save("odd.npy", ODD)
    keys = [f"experiment=user_centric_{link}", "side_m=300", "draws=5", *keys.split()]
    settings = {key: _number(value) for key, value in (item.split("=") for item in keys)}
    settings["variance_reduction"] = False  # the reference takes plain means
    data = cfjax.run(**settings, networks=1, save_inputs=True, schemes=[*entries], custom=entries)
    data, the_job = data.isel(network=0), job(*keys)
    s, beta, pilots = the_job.settings, data.beta.values, data.pilots.values
    seen = literal.angles(data.ap_positions.values, data.device_positions.values, 300)
    spreads = np.radians([s.fading.azimuth_spread_deg, s.fading.elevation_spread_deg])
    R = beta[:, :, None, None] * literal.local_scattering(*seen, s.N, spreads)
    D = data.clusters.values > 0 if "clusters" in data else np.ones(beta.shape, bool)
    n = SimpleNamespace(beta=beta, R=R, D=D, pilots=pilots, x=np.full(s.K, RHO))
    n.estimator = literal.estimator(R, pilots, RHO)
    n.C = n.estimator.C
    n.shared = abs(pilots.T @ pilots) > 0.5 if s.pilots.kind == "orthogonal" else None
    if s.draws < 100:
        draws = jax.jit(network_of(the_job, 0).draws.with_channels().all)()
        n.H, n.H_hat = (np.reshape(x, (-1, s.M, s.N, s.K)).mT for x in (draws.g, draws.g_hat))
        n.H, n.H_hat = np.array(n.H), np.array(n.H_hat)
    return data, n


def _number(text):
    return int(text) if text.isdigit() else text


def local_moments(n, name, V):
    if name == "local_mr":
        return literal.of_mr(n.R, n.estimator, n.D)
    return literal.conditional(V, n.H_hat, n.C, n.shared)


def uplink_rate(n, scheme, bound=None, decoding=None, clusters=None):
    name, _, rule = scheme.partition("+")
    n = SimpleNamespace(**vars(n))
    n.D = np.ones_like(n.D) if clusters else n.D
    if rule == "fractional":
        eta = (n.beta * n.D).sum(0) ** -0.5
        n.x = RHO * eta / (eta * literal.neighbours(n.D)).max(1)
    if name in LOCAL:
        V = literal.local(name, n.H_hat, n.C, n.D, n.x)
        rate, a = literal.lsfd(local_moments(n, name, V), n.D, n.x, decoding or LOCAL[name])
        return literal.standard(V * a[:, :, None], n.H, 0 * n.C, n.x) if bound else rate
    if name == "mr_bound":
        return literal.lsfd(literal.of_mr(n.R, n.estimator, n.D), n.D, n.x, "none")[0]
    if name == "small_cell":
        V = literal.small_cell(n.H_hat, n.C, n.beta * n.D, n.x)
    else:
        V = literal.centralized(name, n.H_hat, n.C, n.D, n.x)
    if bound == "hardening":
        moments = centralized_moments(n, V)
        return literal.lsfd(moments, np.ones((1, len(n.x)), bool), n.x, "none")[0]
    return literal.standard(V, *((n.H, 0 * n.C) if bound else (n.H_hat, n.C)), n.x)


def centralized_moments(n, V):
    return literal.conditional(V, n.H_hat, n.C, np.eye(len(n.x), dtype=bool), together=True)


def downlink_rate(n, scheme, bound=None):
    """The rates, and each link's share of its AP's power."""
    name, _, rule = scheme.partition("+")
    tau = len(n.pilots)
    if name in LOCAL:
        V = literal.local(name, n.H_hat, n.C, n.D, n.x)
        moments, q = local_moments(n, name, V), literal.local_powers(n.beta, n.D)
        if rule == "equal":
            q = n.D / np.maximum(n.D.sum(1, keepdims=True), tau)
        f, total = moments.f, q
    else:
        V = literal.centralized(name, n.H_hat, n.C, n.D, n.x)
        moments, f = centralized_moments(n, V), literal.norms(V)
        q, e = literal.centralized_powers(V, n.beta, n.D), f / f.sum(0)
        if rule == "equal":
            q = e / np.maximum((e.sum(1, keepdims=True) * n.D).max(0), tau)
        total = q.sum(0, keepdims=True)
    if bound:
        return literal.downlink_genie(literal.precoders(V, 2 * RHO * q, f), n.H), q
    return literal.downlink_from(moments, 2 * RHO * total), q


def named(*entries):
    entries = [{"scheme": entry} if isinstance(entry, str) else entry for entry in entries]
    return {f"s{number}": entry for number, entry in enumerate(entries)}


UPLINK = ("mmse", "p_mmse", "p_rzf+fractional", "lp_mmse", "local_mr")
MORE_UPLINK = (
    *("mr", "mr_bound", "small_cell", "local_mmse+fractional"),
    {"scheme": "mmse", "clusters": "all", "bound": "genie"},
    {"scheme": "p_rzf", "bound": "hardening"},
    {"scheme": "lp_mmse", "decoding": "none"},
    {"scheme": "local_mr", "decoding": "near_optimal", "bound": "genie"},
)


@pytest.mark.slow
@pytest.mark.parametrize("network", NETWORKS)
def test_uplink(network):
    entries = named(*UPLINK, *MORE_UPLINK * (network == "usual"))
    data, n = simulate("uplink", NETWORKS[network], entries)
    for name, entry in entries.items():
        # The noise constant of the preset has eight digits.
        assert_allclose(
            data.rate.sel(scheme=name), uplink_rate(n, **entry), 1e-6, err_msg=str(entry)
        )
    assert not data.status.any()
    assert_allclose(data.spectral_efficiency, data.rate * (1 - len(n.pilots) / 200))
    if network == "usual":
        pilot, D = literal.pilots_and_clusters(n.beta, 2)
        assert np.array_equal(n.pilots, np.eye(2)[:, pilot])
        assert np.array_equal(n.D, D)


@pytest.mark.slow
@pytest.mark.parametrize("network", NETWORKS)
def test_downlink(network):
    more = "p_rzf+equal", "local_mmse", {"scheme": "p_rzf", "bound": "genie"}
    more += ({"scheme": "local_mr", "bound": "genie"},)
    entries = named("mmse", "lp_mmse+equal", "local_mr", *more * (network == "usual"))
    data, n = simulate("downlink", f"{NETWORKS[network]} save_link_powers=1", entries)
    for name, entry in entries.items():
        rate, powers = downlink_rate(n, **entry)
        assert_allclose(data.rate.sel(scheme=name), rate, 1e-6, err_msg=str(entry))
        assert_allclose(data.link_power.sel(scheme=name), powers, 1e-6, err_msg=str(entry))
    assert data.power.max() <= 1 + 1e-12
    assert not data.status.any()


@pytest.mark.slow
@pytest.mark.parametrize("link", ["uplink", "downlink"])
def test_float32(link):
    keys = {"M": 16, "K": 8, "tau": 3, "side_m": 400, "draws": 40, "networks": 8}
    keys["schemes"] = ["p_mmse", "lp_mmse", "local_mr"]
    run = functools.partial(cfjax.run, f"user_centric_{link}", **keys)
    assert_allclose(run(precision="float32").rate, run().rate, rtol=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("pilots", ["orthogonal", "random"])
def test_hardening_bounds_match_simulated_signals(pilots):
    keys = f"M=4 N=2 K=4 tau=2 draws=6000 pilots.kind={pilots}"
    entries = named({"scheme": "p_rzf", "bound": "hardening"}, "lp_mmse")
    up, n = simulate("uplink", keys, entries)
    down, _ = simulate("downlink", f"{keys} save_link_powers=1", entries)
    rng = np.random.default_rng(0)
    H, H_hat = literal.send_pilots(rng, n.R, n.pilots, RHO, 60_000)
    central = literal.centralized("p_rzf", H_hat, n.C, n.D, n.x)
    local = literal.local("lp_mmse", H_hat, n.C, n.D, n.x)
    _, a = literal.lsfd(literal.sampled(local, H), n.D, n.x, "near_optimal")

    sent, received = signals.uplink(rng, literal.stacked(H).mT, np.ones(4), RHO)
    for name, V in ("s0", central), ("s1", local * a[:, :, None]):
        combined = np.einsum("dkm,dm->dk", literal.stacked(V).conj(), received)
        measured = np.log2(1 + signals.measured_sinr(combined, sent))
        assert_allclose(up.rate.sel(scheme=name), measured, rtol=0.03)

    for name, V in ("s0", central), ("s1", local):
        W = literal.precoders(
            V, 2 * RHO * down.link_power.sel(scheme=name).values, literal.norms(V)
        )
        x = np.einsum("dmka,dk->dma", W, sent)
        heard = np.einsum("dmka,dma->dk", H.conj(), x) + literal.complex_normal(rng, *sent.shape)
        measured = np.log2(1 + signals.measured_sinr(heard, sent))
        assert_allclose(down.rate.sel(scheme=name), measured, rtol=0.03)
        spent = (abs(x) ** 2).sum(2).mean(0) / (2 * RHO)
        assert_allclose(down.power.sel(scheme=name), spent, rtol=0.05)


@pytest.mark.slow
def test_algorithms_1_and_3_under_correlation_and_clusters():
    keys = "M=6 N=2 K=4 tau=2 draws=1"
    entries = {
        "one": {"_target_": "cfjax.schemes.uplink.max_min"},
        "three": {"_target_": "cfjax.schemes.uplink.target", "rate": 1},
    }
    data, n = simulate("uplink", keys, entries)
    for name in entries:
        x = RHO * data.power.sel(scheme=name).values
        rate = literal.standard(literal.centralized("mmse", n.H_hat, n.C, n.D, x), n.H_hat, n.C, x)
        assert_allclose(data.rate.sel(scheme=name), rate, rtol=1e-6)
    # Equal SINRs with one device at full power are the optimum; equal to the target, the least.
    assert np.ptp(data.rate.values[0]) < 1e-5
    assert data.power[0].max() == 1
    assert_allclose(data.rate[1], 1, rtol=1e-5)


@pytest.mark.slow
def test_the_papers_downlink_optimum_keeps_to_clusters():
    keys = "M=6 N=2 K=4 tau=2 fading.correlation=none save_link_powers=1"
    paper = {"_target_": "cfjax.schemes.downlink.max_min", "contamination": True}
    entries = named(paper, "local_mr+full_power")
    data, n = simulate("downlink", keys, entries)
    R = n.beta[:, :, None, None] * np.eye(2)
    moments = literal.of_mr(R, literal.estimator(R, n.pilots, RHO), n.D)
    for rate, powers in zip(data.rate.values, data.link_power.values, strict=True):
        assert not powers[~n.D].any()
        assert_allclose(rate, literal.downlink_from(moments, 2 * RHO * powers), rtol=1e-6)
    assert data.gap[0] <= 1e-3


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("link", ["uplink", "downlink"])
def test_memory_does_not_grow_with_draws(link):
    def needed(draws):
        keys = f"experiment=user_centric_{link}", "M=9", "K=4", "tau=2", f"draws={draws}"
        schemes = "schemes=[p_rzf,lp_mmse,max_min]" if link == "uplink" else "downlink.bound=genie"
        return Engine(job(*keys, schemes), jax.devices("cpu")).needs.working

    assert needed(1_280_000) < 1.05 * needed(12_800)
