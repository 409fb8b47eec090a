"""Gradients, against central differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax import InputError
from cfjax.experiment.scenario.gradients import Kind
from cfjax.experiment.setup import catalog
from cfjax.numerics import loops
from cfjax.numerics.small_matrices import square_root
from cfjax.settings import BOUNDS
from scripts import combinations_page
from tests.experiment.scenario import pairings
from tests.experiment.scenario.pairings import EXPERIMENTS, entries
from tests.tiers import by_tier

STEP = 1e-4


def assert_matches_differences(function, point, outputs, steps):
    """`function(point, weights)` is a weighted sum of outputs. Return it with its gradient."""
    both = jax.jit(jax.value_and_grad(function))
    for weights in outputs:
        slopes = both(point, weights)[1]
        for name, step in steps.items():
            up, down = (
                both(point | {name: point[name] + x * step}, weights)[0] for x in (STEP, -STEP)
            )
            expected, found = (up - down) / (2 * STEP), (slopes[name] * step).sum()
            assert_allclose(found, expected, 1e-3, 1e-9, err_msg=name)
    return both


def assert_finite(value_and_slopes):
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(value_and_slopes))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("experiment", "name"),
    by_tier(
        [x for x in entries() if pairings.gradient(*x) is not Kind.NONE],
        usual=[("uplink", "mmse+fractional")],
        in_ci=[
            ("downlink", "max_min"),
            ("user_centric_uplink", "local_mr+max_min"),
            ("user_centric_downlink", "p_mmse+fractional"),
        ],
    ),
)
def test_by_positions_and_gains(experiment, name):
    link, rng = experiment.rpartition("_")[2], np.random.default_rng(0)
    keys = {link: {"tol": 1e-11}, "propagation": {"shadowing": "correlated"}}
    keys[link] |= {"target_rate": 0.05} if link == "downlink" else {}
    scenario = pairings.scenario(experiment, **keys)
    s, whole = scenario.settings, pairings.gradient(experiment, name) is Kind.ALL

    def weighted(x, weights):
        places = {"ap_positions": x["aps"], "device_positions": x["devices"]}
        beta = scenario.network(1, **places).beta[:: s.N if link == "uplink" else 1]
        network = scenario.network(1, gains=beta * x["gains"], **(places if s.scattering else {}))
        answer = scenario.evaluate(network, name)
        return answer.rate @ weights[1:] + (answer.total_power * weights[0] if whole else 0)

    start = scenario.network(1)
    point = {"aps": start.ap_positions, "devices": start.device_positions}
    point = jax.tree.map(np.array, point) | {"gains": np.ones((s.M, s.K))}
    steps = {
        key: rng.normal(size=x.shape) * (1 if key == "gains" else 10) for key, x in point.items()
    }
    outputs = [np.append(0, rng.uniform(0.5, 1, s.K)), np.eye(s.K + 1)[0]][: 1 + whole]
    both = assert_matches_differences(weighted, point, outputs, steps)

    point["aps"][:2] = point["devices"][:2] = point["devices"][0]
    assert_finite(both(point, np.ones(s.K + 1)))
    point["gains"][3], point["gains"][2, 1], point["gains"][:, 3] = 0, 0, 0
    assert_finite(both(point, np.ones(s.K + 1)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("experiment", "name", "bound"),
    by_tier(
        [
            (x, name, bound)
            for x in EXPERIMENTS
            for s in [pairings.settings(x)]
            for name in catalog.built_in()[s.link]["processing"]
            for bound in BOUNDS[s.link]
            if combinations_page.bound(s, name, bound=bound)
        ],
        usual=[("downlink", "local_mr", "hardening")],
        in_ci=[("user_centric_uplink", "lp_mmse", "hardening")],
    ),
)
def test_by_powers(experiment, name, bound):
    scenario = pairings.scenario(experiment, custom={"x": {"scheme": name, "bound": bound}})
    network, s, rng = scenario.network(1), scenario.settings, np.random.default_rng(0)
    eta = np.array(scenario.evaluate(network, name).eta) if s.link == "downlink" else np.ones(s.K)
    eta *= rng.uniform(0.3, 0.9, eta.shape)

    def weighted(x, weights):
        answer = scenario.evaluate(network, "x", eta=x["eta"])
        return answer.rate @ weights[1:] + answer.total_power * weights[0]

    outputs = [np.append(0, rng.uniform(0.5, 1, s.K)), np.eye(s.K + 1)[0]]
    steps = {"eta": eta * rng.normal(size=eta.shape)}
    both = assert_matches_differences(weighted, {"eta": eta}, outputs, steps)

    eta[..., 1] = 0
    assert_finite(found := both({"eta": eta}, outputs[0]))
    assert_finite(both({"eta": 0 * eta}, outputs[0]))
    if s.link == "uplink":  # there the slope from above is finite
        above = both({"eta": eta + 1e-9 * np.eye(s.K)[1]}, outputs[0])[0]
        assert_allclose(found[1]["eta"][1], (above - found[0]) / 1e-9, 1e-3)


@pytest.mark.ci
def test_other_gradients_are_refused_by_name():
    custom = {"plain": cfjax.schemes.on_host(lambda network: 1 / (4 * network.gamma))}
    custom["genie"] = {"scheme": "local_mr+max_min", "bound": "genie"}
    scenario = pairings.scenario("downlink", custom=custom)
    beta = scenario.network(0).beta

    def result(gains, name, field="rate"):
        return getattr(scenario.evaluate(scenario.network(0, gains=gains), name), field).sum()

    refusals = {"target": "iteration", "plain": "on the host", "genie": "another SINR"}
    for name, reason in (refusals | {"max_min_orthogonal": "another SINR"}).items():
        with pytest.raises(InputError, match=f"Scheme {name} has no gradient: .*{reason}"):
            jax.eval_shape(jax.grad(lambda x, name=name: result(x, name)), beta)
    with pytest.raises(InputError, match="Scheme max_min has no gradient of total_power"):
        jax.eval_shape(jax.grad(lambda x: result(x, "max_min", "total_power")), beta)
    # As the message advises.
    jax.eval_shape(jax.grad(lambda x: result(jax.lax.stop_gradient(x), "target")), beta)


@pytest.mark.exhaustive
def test_weak_links_in_float32_and_a_combiner_that_uses_its_key():
    def jittered(network, g_hat):
        return 1e6 * g_hat * jax.random.uniform(network.key, minval=1, maxval=2)

    precoders = {"mine": {"_target_": jittered, "distributed": True}}
    keys = {"K": 5, "draws": 70, "clusters": {"kind": "strongest"}, "precoders": precoders}
    scenario, gains = (
        pairings.scenario("downlink", **keys),
        np.geomspace(1e-17, 1e-9, 25).reshape(5, 5),
    )

    def slope(name):
        return jax.grad(lambda x: scenario.evaluate(scenario.network(0, gains=x), name).rate.sum())

    jax.eval_shape(slope("mine"), gains)
    double = np.array(slope("fractional")(gains)) * gains
    with jax.enable_x64(False):
        assert_allclose(
            np.array(slope("fractional")(gains)) * gains, double, atol=1e-3 * abs(double).max()
        )


def test_a_loop_whose_length_is_data():
    def total(x, count):
        return loops.sum_first(lambda i: jnp.where(i < count, x**i, 0), count, 4, jnp.zeros(()))

    with loops.differentiable():
        found = jax.vmap(jax.value_and_grad(total), (None, 0))(2.0, jnp.array([0, 2, 3]))
    assert_allclose(found, [[0, 3, 7], [0, 1, 5]])


@pytest.mark.parametrize("values", [[1, 1, 1], [4, 1, 1], [2, 1, -1]])
def test_the_slope_of_a_matrix_root_where_eigenvalues_are_equal_or_negative(values):
    rng = np.random.default_rng(0)
    turn, step = (
        np.linalg.qr(rng.normal(size=(3, 3, 2)) @ [1, 1j])[0],
        rng.normal(size=(3, 3, 2)) @ [1, 1j],
    )
    matrix, step = turn * values @ turn.conj().T, step + step.conj().T
    expected = (square_root(matrix + 1e-6 * step) - square_root(matrix - 1e-6 * step)) / 2e-6
    assert_allclose(jax.jvp(square_root, (matrix,), (step,))[1], expected, atol=1e-7)


@pytest.mark.ci
def test_no_field_of_an_answer_has_a_gradient_that_is_silently_zero():
    keys = {"M": 4, "K": 3, "tau": 3, "side_m": 400, "draws": 2}
    scenario = cfjax.Scenario(**keys, packet={"bits": 60}, coverage={"rate": 0.5})
    network, eta = scenario.network(0), jnp.array([0.3, 0.6, 0.9])

    def total(name):
        return lambda eta: getattr(scenario.evaluate(network, "mr", eta=eta), name).sum()

    for name in "packet_error", "packet_error_normal", "coverage", "rate_error":
        with pytest.raises(InputError, match=f"Scheme mr has no gradient of {name}"):
            jax.make_jaxpr(jax.grad(total(name)))(eta)
    with pytest.warns(UserWarning, match="served changes in steps"):
        jax.make_jaxpr(jax.grad(total("served")))(eta)
    efficiency, step = total("energy_efficiency_with_pilots"), 1e-6 * jnp.eye(3)
    differences = [(efficiency(eta + x) - efficiency(eta - x)) / 2e-6 for x in step]
    assert_allclose(jax.vmap(jax.grad(efficiency))(eta[None])[0], differences, rtol=1e-6)
    with pytest.raises(InputError, match="its pilots are constants"):
        jax.make_jaxpr(jax.grad(lambda x: scenario.network(0, pilots=x).gamma.sum()))(jnp.eye(3))
