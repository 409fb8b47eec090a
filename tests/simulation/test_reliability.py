"""Importance sampling far below what plain draws can see, its gradient, and the availability."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax import InputError, access
from cfjax.processing.access.availability import availability_range
from cfjax.simulation.scheme import PacketMethod
from tests.commands import TINY, TINY_KEYS, job, refusal
from tests.laws import cases
from tests.reference import model, reliability
from tests.tiers import by_tier

BITS = 200
PACKET = {"bits": BITS, "target_error": 1e-4}
UNIT_SNR = dict.fromkeys(["uplink_mw", "pilot_mw"], cases.milliwatts_for(0))


@pytest.mark.parametrize(
    ("phase", "precision"),
    by_tier(
        [(phase, p) for phase in ("known", "fixed") for p in ("float64", "float32")],
        in_ci=[("known", "float32")],
    ),
)
def test_a_lone_device_is_right_or_unresolved_down_to_the_smallest_errors(phase, precision):
    M, N, tau = 3, 2, 2
    snrs, direct = np.array([(s, d) for s in (0.5, 1, 3, 30) for d in (0, 0.5, 0.9, 0.99)]).T
    np.save("gains.npy", cases.STRONGEST * snrs[:, None, None] * np.ones((M, 1)))
    np.save("sight.npy", np.sqrt(direct)[:, None, None, None] * np.ones((M, 1, N), complex))
    keys = {"gains": {"path": "gains.npy", "unit": "linear"}, "fading": {"phase": phase}}
    keys |= {"line_of_sight": {"path": "sight.npy"}, "pilots": {"kind": "orthogonal"}}
    keys |= {"N": N, "tau": tau, "draws": 100, "radio": UNIT_SNR, "precision": precision}
    data = cfjax.run(**keys, packet=PACKET, schemes=["mmse"]).squeeze()
    assert not data.status.any()
    truth = np.array(
        [
            reliability.lone_device(M * N, snr * (1 - share), snr * share, tau, 1, 200 - tau, BITS)
            for snr, share in zip(snrs, direct, strict=True)
        ]
    )
    error, deviation = data.packet_error_normal.values, data.packet_error_normal_sd.values
    in_range = truth > 1e-30
    assert (truth[in_range] < 1e-9).sum() >= 3
    assert (abs(error - truth) < 4 * deviation + 1e-3 * truth)[in_range].all()
    assert (deviation < 0.3 * error)[in_range].all()
    assert (data.availability_normal <= (truth < 1e-4)).all()
    assert (data.availability_normal_upper >= (truth < 1e-4)).all()


@pytest.mark.ci
def test_random_pilots_and_gradients():
    rng, (M, K, tau) = np.random.default_rng(1), (5, 3, 2)
    beta, pilots = rng.uniform(0.5, 6, (M, K)), model.draw_pilots(rng, tau, K)
    beta[0, 0] = 0
    packet = PACKET | {"bits": 60}
    scenario = cfjax.Scenario(M=M, K=K, tau=tau, draws=1000, radio=UNIT_SNR, packet=packet)

    def errors(gains, eta, pilot_power):
        given = {"gains": cases.STRONGEST * gains, "pilots": pilots, "pilot_power": pilot_power}
        answer = scenario.evaluate(scenario.network(0, **given), "mmse", eta=eta)
        both = jnp.stack([answer.packet_error, answer.packet_error_normal])
        return jnp.log(both).mean(), both

    start = beta, np.array([0.8, 0.5, 0.7]), np.full(K, 0.5)
    evaluate = jax.jit(jax.value_and_grad(errors, (0, 1, 2), has_aux=True))
    (_, ours), slopes = evaluate(*start)
    R, everyone = beta[..., None, None], np.ones((M, K), bool)
    setting = R, np.zeros((M, K, 1)), "known", pilots, 0.5, start[1], everyone, 200 - tau, 60
    truth = reliability.plain_errors(rng, *setting, 100_000, jax.jit(access.rcus)).mean(1)
    assert_allclose(ours, truth, rtol=0.2)
    for index, slope in enumerate(slopes):
        assert np.isfinite(slope).all()
        higher, lower = (
            evaluate(*start[:index], start[index] * factor, *start[index + 1 :])[0][0]
            for factor in np.exp([0.2, -0.2])
        )
        assert (slope * start[index]).sum() == pytest.approx(float(higher - lower) / 0.4, rel=0.2)


def test_both_errors_have_finite_and_right_slopes_in_every_regime():
    rng = np.random.default_rng(0)
    noise = np.append(10 ** rng.uniform(-4, 2, 400), 1)
    gain = 1 + 0.3 * np.sqrt(noise) * model.complex_normal(rng, 401)
    believed = np.append(np.ones(400), 0)

    @jax.jit
    def errors(log_noise):
        noise = jnp.exp(log_noise)
        normal = access.normal_approximation(believed / noise, 100, 100)
        return access.rcus(gain, believed, noise, 100, 100) + normal

    slope = jax.jit(jax.grad(lambda x: errors(x).sum()))(np.log(noise))
    difference = (errors(np.log(noise) + 1e-6) - errors(np.log(noise) - 1e-6)) / 2e-6
    assert_allclose(slope, difference, rtol=1e-4, atol=1e-9)


def test_plain_draws_have_no_gradient():
    scenario = cfjax.Scenario(**TINY_KEYS, packet={"bits": 40})
    with pytest.raises(InputError, match="needs importance sampling"):
        jax.eval_shape(
            jax.grad(
                lambda eta: scenario.evaluate(scenario.network(0), "mr", eta=eta).packet_error.sum()
            ),
            np.ones(3),
        )


@pytest.mark.parametrize(
    ("error", "relative_deviation", "draws", "is_tilted", "expected"),
    [
        (1e-6, 0.2, 200, True, (1, 1)),
        (1e-2, 0.2, 200, True, (0, 0)),
        (1e-30, 0.31, 200, True, (0, 1)),  # however small, such an estimate is no bound
        (0.7e-4, 0.2, 200, True, (0, 1)),
        (1.4e-4, 0.2, 200, True, (0, 1)),
        (1e-6, 0.01, 5, True, (0, 1)),
        (1e-9, 0.1, 20_000, False, (0, 1)),
        (0, 0, 200, False, (0, 1)),
        (1e-9, 1.0, 200_000, False, (1, 1)),
        (1e-2, 0.2, 200, False, (0, 0)),
    ],
)
def test_which_devices_are_resolved(error, relative_deviation, draws, is_tilted, expected):
    estimate = jnp.log(jnp.array([error], float)), jnp.array([relative_deviation], float)
    assert availability_range(*estimate, 1e-4, draws, importance_sampled=is_tilted) == expected


@pytest.mark.parametrize(
    ("keys", "method"),
    [
        ("schemes=[mmse+fractional]", PacketMethod.IMPORTANCE_SAMPLING),
        ("schemes=[p_mmse]", PacketMethod.IMPORTANCE_SAMPLING),
        ("schemes=[mmse] clusters.kind=strongest", PacketMethod.IMPORTANCE_SAMPLING),
        ("schemes=[max_min_rm]", PacketMethod.IMPORTANCE_SAMPLING),
        ("schemes=[p_mmse] clusters.kind=strongest", PacketMethod.PLAIN_DRAWS),
        ("schemes=[mr]", PacketMethod.PLAIN_DRAWS),
        ("schemes=[max_min]", PacketMethod.PLAIN_DRAWS),
        ("schemes=[mmse+max_min]", PacketMethod.PLAIN_DRAWS),
        ("schemes=[mmse] access.population=9", PacketMethod.PLAIN_DRAWS),
        ("schemes=[mmse] packet.importance_sampling=false", PacketMethod.PLAIN_DRAWS),
    ],
)
def test_importance_sampling_is_used_only_where_it_holds(keys, method):
    (variant,) = job(*TINY, *keys.split(), "packet.bits=40", "packet.target_error=1e-3").variants
    assert variant.schemes[0].evaluation.packet_method is method


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("packet.bits=40 packet.target_error=0", "packet.target_error=0.0 must be above 0"),
        ("packet.bits=40 packet.target_error=1", "must be above 0 and below 1"),
        ("packet.target_error=1e-4", "packet.bits"),
        ("packet.bits=40 schemes=[local_mr]", "no centralized combiner"),
        ("battery.capacity_mah=-220", "battery.capacity_mah=-220.0 must be above 0"),
        ("battery.capacity_mah=220 battery.attempts=0", "battery.attempts=0 must be"),
        ("experiment=downlink battery.capacity_mah=220", "uplink"),
    ],
)
def test_bad_input(keys, message):
    assert message in refusal(*TINY, *keys.split())
