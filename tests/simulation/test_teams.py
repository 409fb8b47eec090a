"""Groups of APs, team MMSE and the joint optimum, against their published forms and identities."""

import itertools
from pathlib import Path
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import cfjax
from cfjax.network import geometry, groups
from cfjax.processing import teams
from cfjax.processing.bounds import DesignPoint
from cfjax.processing.data.networks import uplink_of
from tests.commands import TINY, TINY_KEYS, job, network_of, refusal, succeed, write
from tests.reference import teams as literal
from tests.reference.model import complex_normal
from tests.tiers import by_tier, ci, exhaustive

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(draws|different bounds|no effect|bits the model|too high for)"
)
NEW = ["group_mmse", "group_team_mmse", "local_team_mmse"]
SIZES = {"M": 5, "N": 2, "K": 3, "tau": 2, "side_m": 300, "draws": 6, "groups": {"count": 2}}
PLAIN = SIZES | {"variance_reduction": False}
CLUSTERS = {"clusters": {"kind": "strongest", "count": 2}}
FIXED = {"fading": {"line_of_sight": "always", "phase": "fixed", "correlation": "local_scattering"}}
RHO_D = cfjax.network.Radio().rho_d
MODELS = {
    "fixed": PLAIN | CLUSTERS | FIXED,
    "orthogonal": PLAIN | {"pilots": {"kind": "orthogonal"}},
    "one antenna": PLAIN | CLUSTERS | {"N": 1, "draws": 7},
    "many draws": PLAIN | CLUSTERS | {"N": 3, "draws": 141, "pilots": {"kind": "orthogonal"}},
}


def arrays(network, draws=None):
    """Return a network's estimates, C, D, powers, groups and nonzero means, for the reference."""
    n = uplink_of(network)
    M, K = n.clusters.shape
    g_hat = np.asarray(jax.jit(lambda draws: draws.all().g_hat)(draws or n.draws))
    shared = None if n.nonzero_means is None else np.asarray(n.nonzero_means)
    return SimpleNamespace(
        H_hat=g_hat.reshape(len(g_hat), M, -1, K).mT,
        C=np.asarray(jax.jit(lambda n: n.error_covariance)(n)),
        D=np.asarray(n.clusters),
        x=np.full(K, float(n.rho_u)),
        groups=np.asarray(n.groups),
        shared=shared,
    )


def run_and_arrays(link, keys, schemes, **others):
    data = cfjax.run(link, **keys, **others, schemes=schemes, networks=1).isel(network=0)
    network = network_of(job(experiment=link, schemes=["local_mr"], **keys), 0)
    return data, arrays(network), network


@pytest.mark.slow
@pytest.mark.parametrize("model", by_tier(MODELS, ["fixed"], ["orthogonal"]))
def test_the_uplink_is_the_published_one(model):
    data, n, _ = run_and_arrays("uplink", MODELS[model], NEW)
    for name in NEW:
        expected = literal.rates(name, **vars(n))
        assert_allclose(data.rate.sel(scheme=name), expected, rtol=1e-9, err_msg=name)
    assert (data.rate[0] <= data.rate[1] + 1e-12).all()  # LSFD never beats its team
    # Each half of the draws has a design of its own.
    first, second = np.split(n.H_hat, [-(-len(n.H_hat) // 2)])
    halves = (literal.rates(NEW[1], **vars(n) | {"H_hat": half}) for half in (first, second))
    assert_allclose(data.rate_error[1], abs(np.subtract(*halves)) / 2, rtol=1e-7)

    d, streams = 200 - 2, sum(n.D[n.groups == j].any(0).sum() for j in (0, 1))
    samples = 200 * n.H_hat.shape[3] * n.D.any(1).sum()
    assert_array_equal(data.centre_load, [d * streams, d * streams, d * n.D.sum()])
    assert_array_equal(data.fronthaul - data.centre_load, [samples, samples, 0])


@pytest.mark.slow
@pytest.mark.parametrize("name", by_tier(NEW, ["local_team_mmse"], ["group_mmse"]))
def test_a_precoder_keeps_its_design_on_fresh_draws(name):
    keys, scheme = MODELS["fixed"], f"{name}+full_power"
    data, n, network = run_and_arrays("downlink", keys, [scheme], fresh_draws=True)
    V, numbers = literal.design(name, **vars(n))
    norms = literal.moments(V, n.H_hat, n.C, numbers).norms
    eta = 1 / (norms / norms.sum(0)).sum(1).max()
    # Each group's combiner is (Z + HHᴴ)⁻¹ H c, so its c follows from the design draws.
    fresh = arrays(network, network.draws.fresh()).H_hat
    both = np.concatenate([n.H_hat, fresh])
    V_fresh = np.zeros_like(fresh)
    for k, j in itertools.product(range(3), np.unique(numbers)):
        serving = (n.D[:, k] & (numbers == j))[:, None] & np.ones(3, bool)
        if serving.any():
            filters = literal.combiners(both, n.C, serving, n.x, numbers, team=False).swapaxes(2, 3)
            wanted = (V[:, :, k] * serving[:, :1]).ravel()
            c = np.linalg.lstsq(filters[:6].reshape(-1, 3), wanted)[0]
            V_fresh[:, :, k] += filters[6:] @ c
    moments = literal.moments(V_fresh, fresh, n.C, numbers)
    sinr = literal.downlink_sinr(moments, np.full(3, eta * RHO_D))
    assert_allclose(data.rate[0], np.log2(1 + sinr), rtol=1e-6)
    peak = eta * (moments.norms / moments.norms.sum(0)).sum(1).max()
    assert_allclose(data.peak_ap_power[0], peak, rtol=1e-6)


def test_the_published_team_is_the_least_squares_optimum():
    """On all 81 combinations of three draws at four APs, an AP has one unknown for each state."""
    rng = np.random.default_rng(0)
    states = complex_normal(rng, 3, 4, 2, 1) + 0.7
    picks = np.array(list(itertools.product(range(3), repeat=4)))
    H = states[picks, np.arange(4)]  # [81, M, K, 1]
    C, D, x = np.zeros((4, 2, 1, 1)), np.ones((4, 2), bool), np.ones(2)
    for numbers in np.arange(4), np.array([0, 0, 1, 1]):
        knowledge = [(picks[:, numbers == j] @ 3 ** np.arange(4)[numbers == j]) for j in numbers]
        selectors = [known[:, None] == np.unique(known) for known in knowledge]
        gains = np.concatenate([H[:, m].conj() * s[:, None] for m, s in enumerate(selectors)], 2)
        noise = np.diag(np.sqrt(np.concatenate([s.sum(0) for s in selectors])))
        wanted = np.concatenate([np.tile([1, 0], 81), np.zeros(len(noise))])
        mse = np.linalg.lstsq(np.vstack([gains.reshape(162, -1), noise]), wanted)[1] / 81
        rate = literal.rates("group_team_mmse", H, C, D, x, numbers)[0]
        assert_allclose(rate, -np.log2(mse), rtol=1e-10)


@pytest.mark.ci
def test_the_coefficients_are_the_derivatives_of_the_least_error():
    network = network_of(job(schemes=["mr"], **MODELS["fixed"]), 0)
    design = jax.jit(lambda point: teams.local_team_mmse().best_design(network, point))

    def errors(eta, noise):
        bound = design(DesignPoint(eta, noise))
        signal, interference, _ = bound.coefficients
        return 1 / (1 + signal * eta / (noise @ bound.norms + interference @ eta)), bound

    eta, noise = jnp.array([0.3, 1.0, 0.6]), jnp.linspace(0.5, 2, 5)
    mse, bound = errors(eta, noise)
    # The coefficients are divided by E‖v‖², which at the best scale of v is MSE(1 − MSE)/rest.
    scale = mse * (1 - mse) / (noise @ bound.norms + bound.coefficients.interference @ eta)
    by_noise = (errors(eta, noise.at[2].add(1e-6))[0] - mse) / 1e-6
    assert_allclose(by_noise, scale * bound.norms[2], rtol=1e-4)
    by_power = (errors(eta.at[0].add(1e-6), noise)[0] - mse) / 1e-6
    assert_allclose(by_power[1:], (scale * bound.coefficients.interference[:, 0])[1:], rtol=1e-4)


@pytest.mark.ci
def test_the_extremes_are_centralized_and_local_processing():
    """Stratified draws leave `mmse` without Bessel's correction, which groups never have."""
    keys = SIZES | CLUSTERS | {"tau": 3, "pilots": {"kind": "orthogonal"}, "networks": 2}
    keys |= {"uplink": {"bound": "hardening"}, "draws": 8}
    variants = {
        "one": {"groups": {"count": 1}, "schemes": ["mmse", "group_team_mmse", "sequential_mmse"]},
        "each": {
            "groups": {"count": 5},
            "schemes": ["local_mmse", "group_mmse", "local_team_mmse"],
        },
        "all": {"clusters": {"kind": "all"}, "schemes": ["mmse"]},
    }
    del keys["groups"]
    data = cfjax.run(**keys, variants=variants)
    rate = {name: data.rate.sel(scheme=name) for name in data.scheme.values}
    assert_allclose(rate["group_team_mmse_one"], rate["mmse_one"], rtol=1e-9)
    assert_allclose(rate["group_mmse_each"], rate["local_mmse_each"], rtol=1e-9)
    assert_allclose(rate["local_team_mmse_each"], rate["local_mmse_each"], rtol=1e-9)
    assert_allclose(rate["sequential_mmse_one"], rate["mmse_all"], rtol=1e-9)
    sequential = data.sel(scheme="sequential_mmse_one", network=0)
    assert (sequential.fronthaul, sequential.centre_load) == (5 * 595.5, 595.5)
    assert (data.centre_load.sel(scheme="mmse_all") == 200 * 2 * 5).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "weights"),
    [("mmse", None), ci("local_team_mmse", [1.0, 0.0, 3.0]), exhaustive("group_team_mmse", None)],
)
def test_the_uplinks_bracket_holds_a_general_optimisers_answer(name, weights):
    options = {"uplink": {"rate_weights": weights}} if weights else {}
    data, n, _ = run_and_arrays("uplink", MODELS["fixed"], [f"{name}+joint_max_min"], **options)
    weights = np.array(weights or [1, 1, 1])
    active = weights > 0

    def weighted_sinr(log_eta):
        x = n.x * np.where(active, np.exp(log_eta), 1e-30)
        return (2 ** literal.rates(name, **vars(n) | {"x": x}) - 1)[active] / weights[active]

    best = optimize.minimize(
        lambda z: -z[3],
        np.zeros(4),
        method="SLSQP",
        bounds=[(-25, 0)] * 3 + [(None, None)],
        constraints={"type": "ineq", "fun": lambda z: np.log(weighted_sinr(z[:3])) - z[3]},
        tol=1e-10,
    )
    lower = ((2 ** data.rate[0].values - 1)[active] / weights[active]).min()
    assert data.status == 0
    assert data.gap <= 1e-3
    assert lower * (1 - 1e-6) <= weighted_sinr(best.x[:3]).min() <= lower * (1 + data.gap + 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["local_team_mmse", ci("mmse"), exhaustive("group_team_mmse")])
def test_the_downlinks_bracket_holds_a_cone_solvers_answer(name):
    keys = MODELS["fixed"]
    with pytest.warns(UserWarning, match="busiest AP exceeds its limit by about"):
        data, n, _ = run_and_arrays("downlink", keys, [f"{name}+joint_max_min"])
    lower, gap = float(2 ** data.worst_rate[0] - 1), float(data.gap[0])
    assert data.status == 0
    assert gap <= 1e-3
    assert data.power.max() <= 1
    problem = n.H_hat, n.C, n.D, literal.design(name, **vars(n))[1], RHO_D
    assert literal.downlink_reaches(lower * (1 - 1e-5), *problem)
    assert not literal.downlink_reaches(lower * (1 + gap + 1e-5), *problem)
    stopped = [f"{name}+joint_max_min"], {"joint_rounds": 2}
    with pytest.warns(UserWarning, match="stopped before reaching the tolerance"):
        early = cfjax.run("downlink", **keys, networks=1, schemes=stopped[0], downlink=stopped[1])
    early_lower = (2**early.worst_rate - 1).item()
    assert early.rounds == 2
    assert early_lower <= lower * (1 + gap)
    assert lower <= early_lower * (1 + early.gap.item())


_IMPAIRED = {"hardware": {"device_evm": 0.2, "adc_bits": 3, "fronthaul_mbit_s": 200.0}}
_IMPAIRED |= {"motion": {"speed_kmh": 50.0, "nodes": 2}}


@pytest.mark.parametrize(
    ("link", "name", "precision"),
    by_tier(
        list(itertools.product(["uplink", "downlink"], ["mmse", *NEW[1:]], ["float64", "float32"])),
        in_ci=[("downlink", "local_team_mmse", "float32")],
    ),
)
def test_the_joint_optimum_is_never_below_max_min_on_real_hardware(link, name, precision):
    schemes = [f"{name}+max_min", f"{name}+joint_max_min"]
    keys = MODELS["fixed"] | {"hardware": _IMPAIRED["hardware"], "precision": precision}
    data = cfjax.run(link, **keys, schemes=schemes, networks=16)
    assert not data.status.any()
    assert (data.worst_rate[1] >= data.worst_rate[0] * (1 - 1e-5)).all()
    assert (data.worst_rate[1] > data.worst_rate[0] * 1.002).any()


@pytest.mark.exhaustive
@pytest.mark.parametrize("link", ["uplink", "downlink"])
@pytest.mark.parametrize("milliwatts", [1e-4, 100.0, 1e5])
def test_float32_gives_float64s_rates_or_says_not(link, milliwatts):
    keys = MODELS["fixed"] | {"networks": 8, "schemes": [*NEW, "mmse+joint_max_min"]}
    keys["radio"] = dict.fromkeys(["pilot_mw", f"{link}_mw"], milliwatts)
    exact, rounded = (cfjax.run(link, **keys, precision=p) for p in ("float64", "float32"))
    trusted = rounded.status.values == 0
    assert not exact.status.any()
    assert_allclose(rounded.rate.values[trusted], exact.rate.values[trusted], rtol=3e-3)


@pytest.mark.ci
def test_a_team_beats_lsfd_behind_a_fronthaul_and_in_motion():
    """The team's design accounts for the fronthaul's loss, as LSFD does."""
    schemes = ["local_mmse", "local_team_mmse"]
    data = cfjax.run(**MODELS["fixed"] | _IMPAIRED | {"draws": 2000}, schemes=schemes, networks=4)
    assert (data.rate[1] >= data.rate[0]).all()
    assert (data.rate[1] < 1.6 * data.rate[0]).all()


@pytest.mark.ci
def test_groups_with_lsfd_run_under_an_unknown_phase():
    keys = PLAIN | {"fading": {"line_of_sight": "always", "phase": "unknown"}, "draws": 3000}
    keys |= {"groups": {"count": 1}, "networks": 2}
    data = cfjax.run(**keys, schemes=["mmse", "group_mmse"])
    assert_allclose(data.rate[1], data.rate[0], atol=1e-3)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", NEW)
def test_the_gradient_is_that_of_the_rates(name):
    scenario = cfjax.Scenario(**MODELS["fixed"])
    network, eta = scenario.network(0), jnp.array([0.4, 0.8, 0.6])

    def total(eta):
        return scenario.evaluate(network, name, eta=eta).rate.sum()

    slope = (total(eta.at[0].add(1e-6)) - total(eta.at[0].add(-1e-6))) / 2e-6
    assert_allclose(jax.grad(total)(eta)[0], slope, rtol=1e-5)


def test_equal_groups_are_compact():
    points = np.random.default_rng(0).uniform(size=(23, 2)) * [1, 1.3]

    def cut(aps, count):
        if count == 1:
            return [aps]
        aps = aps[np.argsort(points[aps, np.ptp(points[aps], axis=0).argmax()])]
        lower = len(aps) * (count // 2) // count
        return cut(aps[:lower], count // 2) + cut(aps[lower:], count - count // 2)

    for count in 1, 5, 23:
        found = jax.jit(groups.equal_groups, static_argnums=(0, 1))(23, count, points)
        for number, aps in enumerate(cut(np.arange(23), count)):
            assert set(np.flatnonzero(found.numbers == number)) == set(aps)
            assert found.max_size - 1 <= len(aps) <= found.max_size
    assert_array_equal(groups.equal_groups(5, 2, None).numbers, [0, 0, 1, 1, 1])
    walls = [[2, 0], [6, 0], [8, 2], [8, 6], [6, 8], [2, 8], [0, 6], [0, 2]]
    assert_allclose(geometry.perimeter(8, 8), walls)


def by_parity(site):
    return jnp.arange(len(site.beta)) % 2


@pytest.mark.ci
def test_a_file_and_a_function_give_the_same_groups_and_a_map():
    write({"aps.csv": "name,group\nAP1,1\nAP2,2\nAP3,1\nAP4,2\nAP5,1\n"})
    keys = PLAIN | CLUSTERS | {"networks": 2, "schemes": ["group_team_mmse"], "save_inputs": True}
    keys |= {"ap_layout": "perimeter"}
    from_file = cfjax.run(**keys | {"groups": {"path": "aps.csv"}}, out="run")
    from_function = cfjax.run(**keys | {"groups": {"kind": by_parity}})
    assert_array_equal(from_file.groups[1], [0, 1, 0, 1, 0])
    assert_allclose(from_function.rate, from_file.rate, rtol=1e-9)
    axes = cfjax.report.plot_map(from_file, "rate", Figure().subplots())
    assert [text.get_text() for text in axes.texts] == ["0", "1"]
    succeed("cfjax-report", "run", figures=True)
    assert Path("run/power_map.png").exists()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0\n1\n1\n", [[0, -1], [1, 2]]),
        ("2,1,2\n", [[1, -1], [0, 2]]),
        ("ap;x;Group\n3;5,5;1\n1;2,5;2\n2;0;2\n", [[2, -1], [0, 1]]),
        ("0\n2\n2\n", "group 1 is empty"),
        ("0\n-1\n1\n", "an AP in no group at index [1]"),
        ("0\n0.5\n1\n", "an AP in no group"),
        ("ap,group\n1,0\n2,\n3,1\n", "line 3, column 2 (group): a number is missing"),
    ],
)
def test_a_file_of_groups(text, expected):
    write({"groups.csv": text})
    header = ["groups.header=false"] * text.startswith("0")  # pandas would name a column 0
    if isinstance(expected, str):
        assert expected in refusal("groups.path=groups.csv", *header)
    else:
        assert_array_equal(job("groups.path=groups.csv", *header).site["groups"], [expected])


@pytest.mark.ci
@pytest.mark.parametrize(
    ("numbers", "message"),
    [([0, 2, 2, 0, 0, 0], "left a group empty"), ([0, 1, -1, 0, 0, 0], "put an AP in no group")],
)
def test_a_functions_groups_are_checked(numbers, message):
    with pytest.raises(cfjax.InputError, match=message):
        cfjax.run(**TINY_KEYS, networks=1, groups={"kind": lambda _: jnp.array(numbers)})


_DOWN = "experiment=downlink groups.count=2"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("groups.count=7", "groups.count=7 is more than the M=6 APs"),
        ("+variants.many.groups.count=7", "That value is set by variants.many.groups.count"),
        ("schemes=[group_mmse]", "needs groups of APs. Set groups.count"),
        ("schemes=[p_mmse+joint_max_min]", "and not for p_mmse"),
        ("groups.count=2 schemes=[group_mmse+joint_max_min]", "and not for group_mmse"),
        ("schemes=[local_team_mmse] estimator=least_squares", "under estimator=least_squares"),
        ("schemes=[mmse+joint_max_min] estimator=least_squares", "under estimator=least_squares"),
        ("schemes=[local_team_mmse] uplink.bound=genie", "has no bound=genie"),
        ("schemes=[sequential_mmse] hardware.fronthaul_mbit_s=100", "links from AP to AP"),
        (f"{_DOWN} schemes=[group_mmse] hardware.phase_error_deg=5", "hardware.phase_error_deg"),
        (f"{_DOWN} schemes=[mmse+joint_max_min] hardware.phase_error_deg=5", "are in phase"),
        (f"{_DOWN} schemes=[mmse+joint_max_min] downlink.bound=genie", "no bound=genie"),
        (f"{_DOWN} schemes=[local_team_mmse] downlink.transmission=non_coherent", "coherent APs"),
        ("ap_layout=perimeter wrap=true", "Set wrap=false"),
    ],
)
def test_what_makes_no_sense_is_refused(keys, message):
    assert message in refusal(*TINY, *keys.split())


def test_a_users_metric_may_be_called_fronthaul():
    data = cfjax.run(**TINY_KEYS, networks=2, metrics={"fronthaul": lambda _, a: a.links.sum() / 2})
    assert (data.fronthaul == 9).all()
    assert (data.built_in_fronthaul == 200 * 6).all()
