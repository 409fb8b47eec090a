import sys

import h5py
import jax
import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

from cfjax import downlink, learning
from cfjax.experiment.training import fine_tuning, fitting
from cfjax.experiment.training.descent import minimise_with_adam
from cfjax.files import load_model
from cfjax.files.weights_file import checksum
from cfjax.power.learned import predictor
from tests.commands import command_refusal, succeed
from tests.networks import SMALL, make
from tests.reference.model import RHO_D

QUICK = ["M=12", "K=3", "areas_km2=[0.1]", "samples=600", "validation_networks=40"]
QUICK += ["fine_tune.networks=60", "hidden=[5,3]"]


def scores(folder):
    with h5py.File(f"{folder}/model.h5") as file:
        assert yaml.safe_load(file.attrs["config"])["hidden"] == [5, 3]
        return dict(file["scores"].attrs)


needs_cvxpylayers = pytest.mark.skipif(
    sys.platform == "win32" or sys.version_info >= (3, 14), reason="diffcp has no wheel here"
)


@pytest.mark.ci
@needs_cvxpylayers
def test_envelope_gradient_matches_cvxpylayers_and_finite_differences():
    power = np.random.default_rng(0).uniform(0.05, 1, 24)

    def optimum(p):
        return downlink.max_min_fixed_power(SMALL.beta, SMALL.gamma, p, SMALL.rho_d, tol=1e-11)

    slope = jax.grad(lambda p: optimum(p).upper_bound)(power)
    assert_allclose(jax.grad(lambda p: optimum(p).sinr.min())(power), slope)
    steps = [
        optimum(power + d).sinr.min() - optimum(power - d).sinr.min() for d in 1e-4 * np.eye(24)
    ]
    assert_allclose(slope, np.array(steps) / 2e-4, rtol=1e-3, atol=1e-6)
    layer = fine_tuning.cvxpy_layer(24, 6)
    value, expected = jax.value_and_grad(layer, 2)(SMALL.beta, SMALL.gamma, power, SMALL.rho_d)
    assert_allclose(optimum(power).upper_bound, value, rtol=1e-6)
    assert_allclose(slope, expected, rtol=1e-2, atol=1e-4)
    power[:5] = 0
    assert np.isfinite(jax.grad(lambda p: optimum(p).upper_bound)(power)).all()


@pytest.mark.parametrize("K", [1, 3, 9])
def test_predictions_stay_in_range_for_any_k(K):
    beta = make(20, K, 2, 300).beta * np.logspace(-8, 8, 20)[:, None]
    beta[0] = 0
    for predict in learning.predict, learning.predict_regression:
        power = predict(load_model("any_area"), beta, RHO_D)
        assert power.shape == (20,)
        assert 0 <= power.min() < power.max() <= 1


@pytest.mark.ci
def test_a_dead_output_comes_back_to_life():
    layers = predictor.initial_layers(jax.random.key(0), [1, 4, 1])
    layers = (layers[0], (layers[1][0], layers[1][1] - 10))
    x = np.linspace(-1, 1, 50)[:, None]
    assert predictor.activation(layers, x).max() < 0

    def loss(layers, x):
        return (
            fitting.clipped_residual(predictor.activation(layers, x), 0.5 + x[:, 0] / 4) ** 2
        ).mean()

    options = {"steps": 2000, "batch": 50, "learning_rate": 0.05, "progress": int}
    assert loss(minimise_with_adam(loss, layers, x, jax.random.key(0), **options), x) < 1e-2
    pull = jax.vmap(lambda a, sign: jax.grad(lambda a: sign * fine_tuning._clip(a))(a))
    assert pull(np.array([-1.0, -1, 2, 2]), np.array([-1.0, 1, -1, 1])).tolist() == [-1, 0, 0, 1]


@pytest.mark.parametrize("side_m", [848.528, 1500])
def test_shipped_model_is_near_the_optimum_on_unseen_areas(side_m):
    model = load_model("any_area")
    networks = [make(128, 4, 4, side_m, seed) for seed in range(100)]

    def rates(beta, gamma):
        learned = downlink.max_min_fixed_power(
            beta, gamma, learning.predict(model, beta, RHO_D), RHO_D
        )
        return learned.sinr.min(), downlink.max_min(beta, gamma, RHO_D).sinr.min()

    stacked = (np.stack([getattr(n, field) for n in networks]) for field in ("beta", "gamma"))
    learned, best = np.quantile(
        np.log1p(np.array(jax.vmap(rates)(*stacked))), [0.5, 0.05], axis=1
    ).T
    assert np.all(learned / best > [0.97, 0.95])


SHORT = *QUICK, "fit.steps=500", "fine_tune.steps=300"


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """The folder of a short training."""
    folder = tmp_path_factory.mktemp("trained")
    printed = succeed("cfjax-train", *SHORT, f"out={folder}").out
    assert "Fine-tuning changed the median by +" in printed
    return folder


@pytest.mark.slow
def test_fine_tuning_helps_and_the_model_is_not_overwritten(trained):
    shares = scores(trained)
    assert 0.85 < shares["fit.median_share"] < shares["fine_tuned.median_share"] <= 1
    assert "overwrite=true" in command_refusal(*SHORT, f"out={trained}", program="cfjax-train")


@pytest.mark.ci
def test_training_is_repeatable_and_a_model_knows_its_gains(trained):
    succeed("cfjax-train", *SHORT, "out=again")
    assert checksum(load_model(trained / "model.h5")) == checksum(load_model("again/model.h5"))
    run = "experiment=downlink", "M=12", "K=3", "tau=3", "networks=8", "schemes=[uniform_nn]"
    own = "downlink.model=again/model.h5"
    assert "trained on" not in succeed("cfjax", *run, own, "side_m=316", "out=near").err
    assert "trained on" in succeed("cfjax", *run, own, "side_m=5000", "out=far").err


@pytest.mark.exhaustive
@needs_cvxpylayers
def test_levenberg_marquardt_and_both_kinds_of_fine_tuning_agree():
    keys = *QUICK, "fit.optimizer=levenberg_marquardt", "fine_tune.steps=8", "fine_tune.batch=2"
    for method in "cvxpylayers", "envelope":
        succeed(
            "cfjax-train",
            *keys,
            "fine_tune.learning_rate=0.01",
            f"fine_tune.method={method}",
            f"out={method}",
        )
    layer, envelope = scores("cvxpylayers"), scores("envelope")
    assert layer["fit.power_rmse"] < layer["regression.power_rmse"]
    moved = [
        found["fine_tuned.mean_power"] - found["fit.mean_power"] for found in (layer, envelope)
    ]
    assert moved[0] == pytest.approx(moved[1], rel=0.1)
    assert abs(moved[0]) > 1e-4


def test_a_gradient_of_nan_is_not_hidden():
    layers = predictor.initial_layers(jax.random.key(0), [1, 1])

    def loss(layers, x):
        return jax.numpy.sqrt(0 * predictor.activation(layers, x)).sum()

    options = {"steps": 1, "batch": 1, "learning_rate": 0.1, "progress": int}
    assert np.isnan(
        minimise_with_adam(loss, layers, np.ones((1, 1)), jax.random.key(0), **options)[0][0]
    )
