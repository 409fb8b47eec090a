"""One run with a target error, pilot powers and batteries, against brute force and the formulas.

Its site has correlation, lines of sight, clusters, a shared pilot and a link of zero gain. The last
device sends no pilot.
"""

import warnings
from types import SimpleNamespace

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax import InputError, access, report
from tests.commands import rows, succeed
from tests.laws import cases
from tests.reference import reliability

pytestmark = pytest.mark.slow

N, K, TAU, BITS, DRAWS, TARGET, SNR_DB = 2, 4, 3, 60, 100, 0.05, 5
MILLIWATTS = cases.milliwatts_for(SNR_DB)
PILOT_POWER = np.array([1.0, 0.3, 0.15, 0.0])
BATTERY = {"capacity_mah": 100.0, "voltage_v": 3.6, "packets_per_hour": 900.0, "attempts": 3}
BATTERY |= {"awake_ms": 2.0, "sleep_uw": 4.0}


def fixed_pilot_powers(site):
    return PILOT_POWER


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sensors")
    kind = cases.Combination("uplink", "", "", N, True, "known", "mmse", True, TAU, True, "")
    site = cases.Site.drawn(np.random.default_rng(3), kind)
    site = site._replace(pilots=np.eye(TAU)[:, [0, 1, 0, 2]] + 0j, beta=np.sqrt(1e-7 * site.beta))
    site.beta[0, 1], site.clusters[0, 1] = 0, True
    arrays = {"gains": site.beta, "pilots": np.array([0, 1, 0, 2]), "correlations": site.shape}
    arrays |= {"line_of_sight": site.sight, "clusters": site.clusters}
    keys = {name: {"path": folder / f"{name}.npy"} for name in arrays}
    for name, array in arrays.items():
        np.save(keys[name]["path"], array)
    keys["gains"]["unit"], keys["pilots"]["power"] = "linear", fixed_pilot_powers
    keys |= {"N": N, "tau": TAU, "draws": DRAWS, "networks": 6, "battery": BATTERY}
    keys |= {"radio": {"uplink_mw": MILLIWATTS, "pilot_mw": 2 * MILLIWATTS}}
    keys |= {"packet": {"bits": BITS, "target_error": TARGET}}
    keys |= {"power_model": {"device_efficiency": 0.2, "device_w": 0.013}}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = cfjax.run(**keys, schemes=["mmse", "mr", "local_mr"], out=folder / "run")
    said = " ".join(str(warning.message) for warning in caught)
    return SimpleNamespace(data=data, site=site, folder=folder / "run", warnings=said)


def test_the_errors_agree_with_brute_force(run):
    """A pilot at the share q is a full pilot over the channel √q g, whose data is at 1/q."""
    site, q, rho = run.site, PILOT_POWER, cases.rho_for(SNR_DB)
    # The device without a pilot only interferes. A tiny share stands for its 0.
    q = np.maximum(q, 1e-9)
    beta = site.beta * q
    scattered = 1 - (abs(site.sight) ** 2).mean(2)
    R = (beta * scattered)[..., None, None] * site.shape
    los = np.sqrt(beta)[..., None] * site.sight
    setting = R, los, "known", site.pilots, 2 * rho, rho / q, site.clusters, 200 - TAU, BITS
    rng = np.random.default_rng(0)
    errors = reliability.plain_errors(rng, *setting, 20_000, jax.jit(access.rcus))
    stored = run.data.sel(scheme="mmse")
    assert not stored.status.any()
    for name, samples in zip(("packet_error", "packet_error_normal"), errors, strict=True):
        ours, deviation = stored[name].values, stored[f"{name}_sd"].values
        truth, its_deviation = samples.mean(0), samples.std(0) / np.sqrt(len(samples))
        margin = 3.5 * np.hypot(np.sqrt((deviation**2).sum(0)) / len(ours), its_deviation)
        assert (abs(ours.mean(0) - truth) <= margin + 1e-9).all(), (ours.mean(0), truth)
        assert (margin < 0.4 * truth).sum() >= 2  # the others are too rare for brute force
        scatter = (ours.std(0, ddof=1) / deviation.mean(0)).mean()
        assert 0.5 < scatter < 1.6


def test_each_scheme_gets_the_best_method_that_it_can(run):
    assert "packet error of mr comes from plain draws" in run.warnings
    assert "packet error and battery life of local_mr will be left blank" in run.warnings
    blank = run.data.sel(scheme="local_mr")
    for name in "packet_error", "packet_error_sd", "availability", "battery_life":
        assert blank[name].isnull().all()
    assert blank.rate.notnull().all()


def test_the_availability_counts_the_unresolved_devices_both_ways(run):
    stored = run.data.sel(scheme="mmse")
    error, relative = stored.packet_error, stored.packet_error_sd / stored.packet_error
    is_resolved = (relative <= 0.3) & (abs(np.log(error / TARGET)) >= 2 * relative)
    assert_allclose(stored.availability, (is_resolved & (error < TARGET)).mean("device"))
    assert_allclose(stored.availability_upper, 1 - (is_resolved & (error > TARGET)).mean("device"))
    assert 0 < stored.availability.mean() <= stored.availability_upper.mean() < 1
    # Plain draws would need 10/target of them to show that any device meets the target.
    assert (run.data.availability.sel(scheme="mr") == 0).all()


def test_the_battery_life_and_its_shares(run):
    stored = run.data.sel(scheme="mr")
    error = stored.packet_error.values
    attempts_per_s = 0.25 * (1 + error + error**2)
    joules_per_watt = attempts_per_s / 20e6 / 0.2
    watts = {
        "pilot": joules_per_watt * TAU * 2e-3 * MILLIWATTS * PILOT_POWER,
        "data": joules_per_watt * (200 - TAU) * 1e-3 * MILLIWATTS,
        "circuit": attempts_per_s * 2e-3 * 0.013,
        "sleep": 4e-6,
    }
    total = sum(watts.values())
    assert_allclose(stored.battery_life, 0.1 * 3600 * 3.6 / total / (365.25 * 86400))
    for part, value in watts.items():
        assert_allclose(stored[f"{part}_energy_share"], value / total)


def test_the_pilots_are_stored_and_billed_at_their_own_powers(run):
    assert (run.data.pilot_power == PILOT_POWER).all()
    watts = 1e-3 * MILLIWATTS * (K + 2 * PILOT_POWER.sum() * TAU / (200 - TAU))
    assert_allclose(run.data.energy_efficiency_with_pilots, run.data.sum_rate / watts)


def test_the_report(run):
    ended = succeed("cfjax-report", run.folder)
    assert max(map(len, ended.out.splitlines()[:-1])) <= 100
    assert "Plain draws need draws=200 or more" in ended.err
    table, stored = rows(run.folder / "table.csv"), run.data.sel(scheme="mmse")
    for name in "availability", "availability_upper", "packet_error", "sleep_energy_share":
        assert float(table[0][name]) == pytest.approx(float(stored[name].mean()))
    assert table[2]["availability"] == ""


def test_errors_are_plotted_on_logarithmic_axes(run):
    assert report.plot_cdf(run.data, "packet_error").get_xscale() == "log"
    data = run.data.assign(
        ap_positions=(("network", "ap", "xy"), np.ones((6, 4, 2))),
        device_positions=(("network", "device", "xy"), np.arange(48.0).reshape(6, K, 2)),
    )
    _, devices, misses = report.plot_map(data, network=2).collections
    error = data.packet_error.sel(scheme="mmse", network=2).values
    assert_allclose(devices.get_array(), error)
    assert devices.norm(TARGET / 10) - devices.norm(TARGET / 100) == pytest.approx(
        devices.norm(TARGET) - devices.norm(TARGET / 10)
    )
    assert_allclose(misses.get_offsets(), data.device_positions[2][error > TARGET])
    with pytest.raises(InputError, match="local_mr has no packet_error"):
        report.plot_map(data, scheme="local_mr")
    with pytest.raises(InputError, match="save_inputs=True"):
        report.plot_map(run.data)
    plt.close("all")
