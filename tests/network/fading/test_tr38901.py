"""TR 38.901's large-scale models, against its formulas written out."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy import log10 as lg
from numpy.testing import assert_allclose

import cfjax
from cfjax import network
from cfjax.network import line_of_sight, tr38901
from cfjax.network.tr38901 import Geometry
from cfjax.report import description
from tests.commands import job

F, H = 3.5, 1.6


def written_out(model, delta, a):
    d, b = np.hypot(delta, a - H), 4 * (a - 1) * (H - 1) * F / 0.3
    w, hall = b**2 + (a - H) ** 2, 31.84 + 21.5 * lg(d) + 19 * lg(F)
    sparse_low = 33 + 25.5 * lg(d) + 20 * lg(F)
    sight, *others = {
        "umi": (
            32.4 + 20 * lg(F) + np.where(delta > b, 40 * lg(d) - 9.5 * lg(w), 21 * lg(d)),
            22.4 + 35.3 * lg(d) + 21.3 * lg(F) - 0.3 * (H - 1.5),
        ),
        "uma": (
            28 + 20 * lg(F) + np.where(delta > b, 40 * lg(d) - 9 * lg(w), 22 * lg(d)),
            13.54 + 39.08 * lg(d) + 20 * lg(F) - 0.6 * (H - 1.5),
        ),
        "office": (32.4 + 17.3 * lg(d) + 20 * lg(F), 17.3 + 38.3 * lg(d) + 24.9 * lg(F)),
        "factory_sl": (hall, sparse_low),
        "factory_dl": (hall, sparse_low, 18.6 + 35.7 * lg(d) + 20 * lg(F)),
        "factory_sh": (hall, 32.4 + 23 * lg(d) + 20 * lg(F)),
        "factory_dh": (hall, 33.63 + 21.9 * lg(d) + 20 * lg(F)),
    }[model]
    return sight, np.max([sight, *others], axis=0)


@pytest.mark.parametrize("name", tr38901.MODELS)
def test_losses(name):
    model = network.Propagation(name, device_height_m=H, shadowing="none")
    delta = np.geomspace(1.5, 3000, 12)
    places = np.zeros((1, 2)), np.stack([delta, 0 * delta], axis=1)
    expected = written_out(name[5:], delta, model.value("ap_height_m"))
    for kind, loss in zip(("always", "none"), expected, strict=True):
        beta = network.gains(
            jax.random.key(0), *places, propagation=model, carrier_mhz=1000 * F, line_of_sight=kind
        )
        assert_allclose(-10 * lg(beta[0]), loss, 1e-12)


@pytest.mark.parametrize(
    ("name", "delta", "chance", "factor_db"),
    [
        ("umi", 72, 0.25 + 0.75 * np.exp(-2), (9, 5)),
        ("uma", 126, 1 / 7 + 6 / 7 * np.exp(-2), (9, 3.5)),
        ("office", 5.9, np.exp(-1), (7, 4)),
        ("office", 39.1, 0.32 * np.exp(-1), (7, 4)),
        ("factory_sl", 20, 0.8**2, (7, 8)),
        ("factory_dh", 6.5, 0.4 ** (4.5 / 2), (7, 8)),
    ],
)
def test_states_and_factors(name, delta, chance, factor_db):
    model, key = network.Propagation(f"3gpp_{name}"), jax.random.key(1)
    geometry = Geometry(
        jnp.full((200, 200), delta, float),
        jnp.full((200, 1), model.value("ap_height_m")),
        jnp.full(200, 1.5),
    )
    assert_allclose(
        line_of_sight.draw_states(key, geometry, model, "by_distance").mean(), chance, atol=0.008
    )
    drawn = 10 * lg(line_of_sight.draw_rician_factors(key, geometry, model))
    assert_allclose([drawn.mean(), drawn.std()], factor_db, atol=0.12)


@pytest.mark.parametrize(("kind", "deviation", "apart_m"), [("always", 4, 10), ("none", 7.82, 13)])
def test_shadowing_follows_the_state(kind, deviation, apart_m):
    places = np.zeros((20_000, 2)), np.array([[100, apart_m / 2], [100, -apart_m / 2]])
    beta = network.gains(
        jax.random.key(0), *places, propagation=network.Propagation("3gpp_umi"), line_of_sight=kind
    )
    assert_allclose(np.std(10 * lg(beta), axis=0), deviation, 0.02)
    assert_allclose(np.corrcoef(lg(beta).T)[0, 1], np.exp(-1), atol=0.02)


@pytest.mark.ci
def test_a_links_loss_and_its_line_of_sight_share_one_state():
    keys = {"M": 9, "K": 30, "side_m": 60, "propagation.shadowing": "none"}
    drawn, always = (
        cfjax.Scenario("factory", **keys, **{"fading.line_of_sight": x}).network(0)
        for x in (None, "always")
    )
    visible = abs(drawn.channel.line_of_sight[:, :, 0]) > 0
    assert 0 < visible.mean() < 0.5
    assert (np.isclose(drawn.channel.beta, always.channel.beta, 1e-9, 0) == visible).all()


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ("", None),
        ("radio.carrier_mhz=400", "radio.carrier_mhz is 400, and it holds for 500 to 100000"),
        ("side_m=500", "up to 707 m long, and it holds up to 600 m"),
        ("propagation.ap_height_m=5", "an AP's height in m is 5, and it holds for 6 to 25"),
        ("propagation.model=3gpp_umi", "54% of the devices are within 10 m"),
        ("propagation.model=3gpp_uma side_m=2000 propagation.device_height_m=20", "1.5 to 13"),
        ("propagation.exponent=3", "propagation.exponent has no effect"),
        ("fading.line_of_sight=always propagation.clutter_m=3", "clutter_m has no effect"),
    ],
)
def test_warnings(keys, warning, capsys):
    job("experiment=factory", *keys.split())
    found = [line for line in capsys.readouterr().err.splitlines() if line.startswith("warning")]
    assert [warning in line for line in found] == [True] * bool(warning)


def test_the_model_line_names_the_channel():
    line = " ".join(
        description.model_lines([dataclasses.asdict(job("experiment=factory").settings)])
    )
    assert "TR 38.901 factory with dense clutter and high APs" in " ".join(line.split())
    assert "Rician fading, line of sight by distance, known phase" in line
