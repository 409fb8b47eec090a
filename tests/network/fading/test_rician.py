"""Rician fading, against the literal equations."""

import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax.network.fading.rician import Rician
from tests.commands import job, refusal
from tests.network.fading import literal as ours
from tests.network.fading.literal import SMALL
from tests.reference import rician
from tests.reference import user_centric as literal
from tests.tiers import ci, exhaustive

pytestmark = pytest.mark.filterwarnings("ignore:.*draws")

MODELS = {
    "usual": {},
    "white, random pilots": {"pilots.kind": "random", "fading.correlation": "none", "tau": 5},
}


def scenario_of(link, phase, **keys):
    fading = {"fading.line_of_sight": "always", "fading.phase": phase}
    return cfjax.Scenario(f"user_centric_{link}", **(SMALL | fading | keys))


def with_model(network, phase):
    n = ours.of(network)
    n.R, n.los = ours.model(network, n)
    if phase == "fixed":
        drawn = np.array(getattr(network, "uplink", network).channel.line_of_sight[:, :, :1])
        assert np.std(np.angle(drawn)) > 1
        n.los = n.los * drawn / abs(drawn)
    return n


def unbiased(moments, draws, exact_zero):
    u, s, f = moments
    return literal.Moments(
        u * ~exact_zero, np.where(exact_zero, s, s + (s - abs(u) ** 2) / (draws - 1)), f
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("phase", "model"),
    [
        exhaustive("known", "usual"),
        exhaustive("fixed", "usual"),
        ("unknown", "usual"),
        ci("fixed", "white, random pilots"),
        exhaustive("unknown", "white, random pilots"),
    ],
)
def test_uplink_rates_on_the_engines_draws(phase, model):
    scenario = scenario_of("uplink", phase, draws=6, **MODELS[model])
    network = scenario.network(0)
    n = with_model(network, phase)
    assert_allclose(n.C, rician.estimator(n.R, n.los, n.pilots, n.rho, phase).C, 1e-7, 1e-22)
    rates = jax.jit(
        lambda x: {
            name: scenario.evaluate(x, name).rate for name in ("local_mr", "lp_mmse", "mmse")
        }
    )(network)

    u, s, f = rician.of_mr(n.R, n.los, n.pilots, n.rho, phase)
    assert_allclose(
        rates["local_mr"], literal.lsfd(literal.Moments(u, s, f), n.D, n.x, "optimal")[0], 1e-8
    )

    apart = abs(n.pilots.T @ n.pilots) == 0
    zeros, V = apart & (phase != "fixed"), ours.combiners(n, "lp_mmse")
    if phase == "unknown":
        moments = unbiased(literal.sampled(V, n.H), 6, zeros)
    else:
        moments = literal.conditional(V, n.H_hat, n.C, ~zeros)
    assert_allclose(rates["lp_mmse"], literal.lsfd(moments, n.D, n.x, "near_optimal")[0], 1e-8)

    V = ours.combiners(n, "mmse")
    if phase == "unknown":  # the standard expression is no bound
        moments = unbiased(literal.sampled(V, n.H, together=True), 6, ~np.eye(4, dtype=bool))
        expected = literal.lsfd(moments, np.ones((1, 4), bool), n.x, "none")[0]
    else:
        expected = literal.standard(V, n.H_hat, n.C, n.x)
    assert_allclose(rates["mmse"], expected, 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("phase", [exhaustive("known"), ci("fixed"), ci("unknown")])
def test_the_draws_and_the_closed_form_follow_the_simulated_pilots(phase):
    scenario = scenario_of("downlink", phase, draws=20_000)
    network = scenario.network(1)
    n, rng = with_model(network, phase), np.random.default_rng(0)
    exact = rician.of_mr(n.R, n.los, n.pilots, n.rho, phase)
    simulated = rician.send_pilots(rng, n.R, n.los, n.pilots, n.rho, phase, 20_000)
    for H, H_hat in (n.H, n.H_hat), simulated:
        u, s, f = literal.sampled(H_hat, H)
        assert_allclose(f, exact.f, 0.04)
        assert_allclose(s, exact.s, 0.08)
        assert (abs(u - exact.u) < 0.04 * np.sqrt(exact.s)).all()
    q = 2 * n.rho * literal.local_powers(n.beta, n.D)
    assert_allclose(
        scenario.evaluate(network, "local_mr").rate, literal.downlink_from(exact, q), 1e-8
    )

    best = scenario.evaluate(network, "local_mr+max_min")
    assert (best.status, best.gap <= 1e-3) == (0, True)
    assert_allclose(
        literal.downlink_from(exact, 2 * n.rho * np.array(best.link_power)), best.rate, 1e-8
    )


@pytest.mark.exhaustive
def test_a_factor_of_0_gives_rayleighs_numbers():
    variants = {"none": {}, "zero": {"fading": {"line_of_sight": "always", "rician_factor": 0}}}
    keys = {"draws": 4, "networks": 2, "schemes": ["mmse", "lp_mmse", "mr_bound"]}
    rate = cfjax.run(**SMALL, **keys, pilots={"kind": "orthogonal"}, variants=variants).rate.values
    assert_allclose(rate[3:], rate[:3], 1e-9)


@pytest.mark.ci
def test_a_file_gives_the_same_as_the_geometry_that_made_it():
    keys = SMALL | {"draws": 4, "networks": 2, "schemes": ["local_mr"], "fading.phase": "fixed"}
    drawn = cfjax.run(**keys, **{"fading.line_of_sight": "by_distance"}, save_inputs=True)
    share = (abs(drawn.line_of_sight) ** 2).mean("antenna")
    assert 0 < (share == 0).mean() < 0.5
    np.save("sight.npy", drawn.line_of_sight.values)
    np.save("gains.npy", drawn.beta.values)
    del keys["side_m"]
    files = {
        "gains": {"path": "gains.npy", "unit": "linear"},
        "line_of_sight": {"path": "sight.npy"},
    }
    assert_allclose(cfjax.run(**keys, **files).rate, drawn.rate, 1e-9)


def test_the_standard_expression_is_never_called_a_bound_for_an_unknown_phase():
    keys = "fading.line_of_sight=always", "fading.phase=unknown", "schemes=[mmse]"
    (variant,) = job(*keys).variants
    assert variant.schemes[0].evaluation.bound == "hardening"
    assert "not a valid bound under a line of sight of unknown phase" in refusal(
        *keys, "uplink.bound=standard"
    )


@pytest.mark.parametrize(("link", "paper"), [("uplink", "max_min_rm"), ("downlink", "max_min")])
@pytest.mark.parametrize("phase", ["known", "unknown"])
def test_a_refusal_names_the_model_with_the_line_of_sight_and_schemes_that_hold(link, paper, phase):
    keys = f"experiment={link}", "propagation.model=3gpp_factory_dl", "side_m=120"
    keys += (f"fading.phase={phase}",)
    message = refusal(*keys, f"schemes=[{paper}]")
    assert "a line of sight, which the model 3gpp_factory_dl includes" in message
    suggested = re.search(r"as in (\S+) or (\S+),", message).groups()
    (variant,) = job(*keys, schemes=list(suggested)).variants
    assert tuple(scheme.name for scheme in variant.schemes) == suggested


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (
            "schemes=[max_min_rm]",
            "max_min_rm uses a formula that does not hold under a line of sight. Use a general",
        ),
        ("schemes=[rm1]", "run with fading.line_of_sight=none"),
        ("schemes=[projection_mr]", "does not hold under a line of sight. Leave it out"),
        ("schemes=[max_min] fading.phase=unknown", "run with fading.phase=known"),
        ("schemes=[target] estimator=least_squares", "under estimator=least_squares"),
        (
            "experiment=downlink schemes=[max_min]",
            "Scheme max_min uses a formula that does not hold",
        ),
        (
            "experiment=downlink schemes=[local_mr] downlink.sinr=orthogonal",
            "without pilot contamination, (38)",
        ),
        ("gains.path=gains.npy gains.unit=linear", "needs distances and angles"),
        ("line_of_sight.path=half.npy", "Give one of them"),
        ("line_of_sight.path=strong.npy", "more than the link's whole power"),
        ("line_of_sight.path=absolute.npy", "Save h̄/√β"),
        ("line_of_sight.path=gains.npy", "does not fit the axes [ap,device,antenna]"),
    ],
)
def test_refusals(overrides, message):
    np.save("gains.npy", np.full((4, 3), 1e-10))
    for name, amplitude in {"half": 0.7j, "strong": 1.1, "absolute": 1e-5}.items():
        np.save(name, np.full((4, 3, 2), amplitude))
    assert message in refusal("fading.line_of_sight=always", *overrides.split())


def test_the_draws_split_each_gain_between_the_line_of_sight_and_the_scattering():
    rng = np.random.default_rng(0)
    beta, share = rng.uniform(1, 9, (3, 2)), rng.uniform(0.2, 0.8, (3, 2, 1))
    sight = np.sqrt(share) * np.exp(2j * np.pi * rng.uniform(size=(3, 2, 2)))
    draw = jax.jit(lambda channel: channel.draw(jax.random.key(0), 4000, 0, float))
    g = np.array(draw(Rician(beta, None, sight, 2, "fixed"))).reshape(-1, 3, 2, 2).mT
    assert_allclose(g.mean(0), np.sqrt(beta)[:, :, None] * sight, atol=0.15)
    assert_allclose(g.var(0), np.broadcast_to(beta[:, :, None] * (1 - share), (3, 2, 2)), 0.08)
