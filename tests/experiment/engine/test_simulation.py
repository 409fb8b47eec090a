"""The engine's stored numbers, against the literal equations on the same networks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cfjax.experiment.engine.batching import Engine
from cfjax.experiment.engine.devices import find_devices
from tests.commands import TINY, job
from tests.reference import downlink, model, signals, uplink
from tests.reference.model import RHO_D, RHO_P, RHO_U


def results(*overrides):
    the_job = job("save_inputs=true", "networks=2", *overrides)
    batches = [
        batch
        for _, batch in Engine(the_job, find_devices("auto")).run(
            0, the_job.settings.networks, print
        )
    ]
    return the_job, {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}


@pytest.mark.ci
def test_uplink_baselines_match_simulated_signals():
    names = "mr_bound,local_mr,local_mmse,mr,projection_mr,projection_mmse,fractional,full_power"
    size = "M=4", "N=2", "K=3", "tau=2", "side_m=150", "draws=20000", "networks=1"
    _, found = results(*size, f"schemes=[{names}]")
    rate = {name: found[f"schemes/{name}/rate"][0] for name in names.split(",")}
    rng, beta, pilots = np.random.default_rng(0), found["inputs/beta"][0], found["inputs/pilots"][0]
    g, g_hat = signals.channels(rng, beta, pilots, RHO_P, 100_000, antennas=2)
    sent, received = signals.uplink(rng, g, np.ones(3), RHO_U)
    local = (g_hat.conj() * received[..., None]).reshape(-1, 4, 2, 3).sum(2)
    assert_allclose(2 ** rate["mr_bound"] - 1, signals.measured_sinr(local.sum(1), sent), rtol=0.05)
    assert_allclose(2 ** rate["local_mr"] - 1, signals.lsfd_sinr(local, sent), rtol=0.05)
    error, eta = np.repeat(beta - model.gamma(beta, pilots, RHO_P), 2, 0), beta.sum(0) ** -0.5
    sinr = [uplink.sinr_mmse(draw, error, eta / eta.max(), RHO_U) for draw in g_hat[:4000]]
    assert_allclose(rate["fractional"], np.log2(1 + np.array(sinr)).mean(0), rtol=0.03)
    for worse, better in (
        ("local_mr", "local_mmse"),
        ("local_mmse", "full_power"),
        ("projection_mr", "projection_mmse"),
        ("projection_mmse", "full_power"),
        ("mr_bound", "mr"),
    ):
        assert rate[worse].sum() < rate[better].sum()


@pytest.mark.ci
def test_the_downlink_with_shared_orthogonal_pilots():
    size = "experiment=downlink", "M=5", "N=2", "K=4", "tau=2", "pilots.kind=orthogonal"
    _, found = results(*size, "schemes=[full_power,max_min_orthogonal,max_min]")
    beta, psi = np.repeat(found["inputs/beta"][0], 2, axis=0), found["inputs/pilots"][0]
    eta = np.ones((10, 4)) / (2 * model.gamma(beta, psi, RHO_P).sum(1, keepdims=True))
    rate = np.log2(1 + downlink.sinr_37(beta, psi, RHO_P, eta, RHO_D))
    assert_allclose(found["schemes/full_power/rate"][0], rate, rtol=1e-8)
    assert_allclose(found["schemes/full_power/energy_efficiency"][0], rate.sum() / (5 * 0.2))
    worst = [found[f"schemes/{name}/rate"].min(1) for name in ("max_min_orthogonal", "max_min")]
    assert np.all(worst[0] < worst[1])
    assert found["schemes/max_min/gap"].max() <= 1e-3
    assert found["schemes/max_min/power"].shape == (2, 5)


@pytest.mark.ci
def test_downlink_by_38_and_by_the_cone_solver():
    size = "experiment=downlink", "M=5", "K=3", "tau=2", "downlink.sinr=orthogonal"
    _, found = results(*size, "schemes=[full_power,max_min_orthogonal]", "downlink.method=paper")
    beta = found["inputs/beta"][1]
    gamma = model.gamma(beta, found["inputs/pilots"][1], RHO_P)
    sinr = downlink.sinr_38(beta, gamma, np.ones((5, 3)) / gamma.sum(1, keepdims=True), RHO_D)
    assert_allclose(found["schemes/full_power/rate"][1], np.log2(1 + sinr))
    assert found["schemes/max_min_orthogonal/rate"][1].min() > np.log2(1 + sinr).min()
    assert not found["schemes/max_min_orthogonal/status"].any()


@pytest.mark.slow
def test_a_network_is_the_same_in_float32_and_beside_other_schemes():
    common = *TINY, "propagation.shadowing=correlated"
    _, double = results(*common)
    _, single = results(*common, "precision=float32", "schemes=[mr,full_power]")
    assert single["schemes/full_power/rate"].dtype == np.float32
    for key in double:
        assert_allclose(single[key], double[key], rtol=1e-3, err_msg=key)


@pytest.mark.ci
def test_greedy_pilots_raise_the_worst_rate():
    size = "experiment=downlink", "M=20", "K=8", "tau=4", "side_m=500", "networks=50"
    worst = {}
    for rule in "random", "greedy":
        options = "schemes=[full_power]", "pilots.kind=orthogonal", f"pilots.assignment={rule}"
        _, found = results(*size, *options)
        assert set(np.unique(found["inputs/pilots"])) == {0, 1}
        worst[rule] = found["schemes/full_power/rate"].min(1).mean()
    assert worst["greedy"] > 1.1 * worst["random"]


def test_active_devices_keep_their_gains_and_pilots():
    site = model.draw_gains(np.random.default_rng(0), 6, 9, 300)
    np.save("site.npy", site)
    _, found = results(*TINY, "gains.path=site.npy", "gains.unit=linear", "networks=40")
    active, pilots = found["inputs/active_devices"], found["inputs/pilots"]
    assert_allclose(found["inputs/beta"], site[:, active].swapaxes(0, 1))
    assert np.all(np.diff(active) > 0)
    assert set(active.ravel()) == set(range(9))
    owned = {(k, tuple(pilots[n, :, j])) for (n, j), k in np.ndenumerate(active)}
    assert len(owned) == len({pilot for _, pilot in owned}) == 9


def test_positions_and_pilots_from_files_are_used():
    np.save("aps.npy", [[5000.0, 0]])
    np.save("devices.npy", np.array([5005, 5030, 5000 + 100j]))
    np.save("pilots.npy", 2**0.5 * np.eye(2)[:, [0, 1, 1]])
    files = (
        "ap_positions.path=aps.npy",
        "device_positions.path=devices.npy",
        "pilots.path=pilots.npy",
    )
    _, found = results(*files, "propagation.shadowing=none", "schemes=[mr_bound]")
    assert_allclose(
        10 * np.log10(found["inputs/beta"][1, 0]), [-81.1996, -90.7421, -105.7151], atol=1e-4
    )
    assert_allclose(found["inputs/pilots"][1], np.eye(2)[:, [0, 1, 1]])


def test_each_network_of_a_file_is_used_in_turn():
    site = np.stack([model.draw_gains(np.random.default_rng(seed), 6, 3, 300) for seed in range(5)])
    np.save("site.npy", site)
    _, found = results(
        *TINY, "gains.path=site.npy", "gains.unit=linear", "networks=5", "batch_size=2"
    )
    assert_allclose(found["inputs/beta"], site)
