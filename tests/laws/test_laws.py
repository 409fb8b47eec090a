"""Seeded combinations of keys, held to what physics requires of any of them."""

import warnings

import numpy as np
import pytest

import cfjax
from cfjax import Status
from tests.laws import cases, signals
from tests.laws.cases import Combination

LEVELS = 6  # of SNR, for each combination
# Two that once gave wrong rates, and one that float32 cannot always do.
CHOSEN = [
    Combination(
        "downlink",
        "local_mr",
        "full_power",
        2,
        False,
        "fixed",
        "least_squares",
        True,
        2,
        False,
        "float64",
    ),
    Combination(
        "uplink", "small_cell", "max_min", 3, True, None, "mmse", False, 4, True, "float64"
    ),
    Combination(
        "uplink", "lp_mmse", "fractional", 6, False, "known", "mmse", True, 4, True, "float32"
    ),
]


def combinations():
    for number, keys in enumerate(CHOSEN):
        tier = pytest.mark.ci if keys.precision == "float64" else pytest.mark.exhaustive
        yield pytest.param(keys, number, marks=tier, id=f"chosen{number}")
    for seed in range(60):
        keys = Combination.numbered(seed)
        yield pytest.param(keys, seed, marks=pytest.mark.exhaustive, id=f"seed{seed}")


def snrs_db(rng):
    edges = np.linspace(*cases.SNRS_DB, LEVELS + 1)
    return rng.uniform(edges[:-1], edges[1:])


def is_trusted(data, precision):
    """Check that every number is finite or has a status. Only float32 may give up."""
    for name, values in data.data_vars.items():
        # The Dataset has NaN for a result that only the other scheme stores.
        stored = values.notnull().any([axis for axis in values.dims if axis != "scheme"])
        assert (np.isfinite(values) | (data.status != 0) | ~stored).all(), name
    gave_up = data.status.isin([Status.NOT_FINITE, Status.IMPRECISE]).any()
    assert precision == "float32" or not gave_up
    return not gave_up


@pytest.mark.parametrize(("keys", "seed"), [*combinations()])
def test_rates(keys, seed, record_property):
    rng = np.random.default_rng([1, seed])
    for snr_db in snrs_db(rng):
        site = cases.Site.drawn(rng, keys)
        renumbered, order = site.renumbered(rng)
        data, where = cases.run(keys, [site, renumbered], snr_db), f"{keys} at {snr_db:.0f} dB"
        record_property("trusted", trusted := is_trusted(data, keys.precision))
        if not trusted:
            assert snr_db > 30, where
            continue
        ours, genie = data.sel(scheme="bound", network=0), data.sel(scheme="genie", network=0)
        power = (ours.power if keys.link == "uplink" else ours.link_power).values.astype(float)
        setting = keys, site, cases.rho_for(snr_db), data.attrs["bound.bound"], power
        simulated = np.array([signals.rates(rng, *setting) for _ in range(8)])
        rate = ours.rate.values
        margin = 6 * simulated.std(0, ddof=1) + 0.01 * rate

        assert (rate <= genie.rate + margin + 4 * genie.rate_error).all(), where
        excess = rate - simulated.mean(0)
        # An optimiser's downlink bound leaves out the imaginary parts of its links' mean gains.
        only_real_parts = (
            keys.link == "downlink" and keys.rule == "max_min" and keys.phase == "fixed"
        )
        assert ((excess if only_real_parts else abs(excess)) <= margin).all(), where
        again = data.rate.sel(scheme="bound", network=1).values
        if keys.rule == "max_min":  # it settles only the worst rate
            assert abs(again.min() - rate.min()) <= 1.5 * margin.max(), where
        else:
            assert (abs(again - rate[order]) <= 1.5 * margin[order]).all(), where
        if keys.precision == "float32":
            exact = cases.run(keys._replace(precision="float64"), [site, renumbered], snr_db)
            assert (abs(data.rate - exact.rate) <= 0.02 * exact.rate + 1e-3).all(), where


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(12))
def test_less_noise_never_makes_detection_worse(seed, record_property):
    rng = np.random.default_rng([2, seed])
    M, population, precision = 6, 24, ["float64", "float64", "float32"][seed % 3]
    np.save("gains.npy", cases.STRONGEST * 10 ** rng.uniform(-3, 0, (8, M, population)))
    keys = {"K": 4, "N": int(rng.integers(1, 4)), "tau": int(rng.integers(4, 9)), "draws": 25}
    keys |= {"gains": {"path": "gains.npy", "unit": "linear"}, "access": {"population": population}}

    def run(snr_db, precision):
        radio = dict.fromkeys(["uplink_mw", "pilot_mw"], cases.milliwatts_for(snr_db))
        with warnings.catch_warnings(action="ignore"):
            return cfjax.run(
                "grant_free", **keys, radio=radio, precision=precision, schemes=["full_power"]
            )

    earlier = None
    for snr_db in snrs_db(rng):
        data = run(snr_db, precision)
        record_property("trusted", trusted := is_trusted(data, precision))
        if not trusted:
            assert snr_db > 40
            continue
        # The detector's and the genie's mean number of wrong decisions in a draw.
        errors = np.array(
            [
                4 * data[f"{whose}missed"].mean() + 20 * data[f"{whose}false_alarms"].mean()
                for whose in ("", "genie_")
            ]
        )
        if earlier is not None:  # of 200 draws, so their counts vary as their square roots
            assert (errors <= earlier + 3 * np.sqrt(earlier / 200) + 2 / 200).all(), snr_db
        earlier = errors
        if precision == "float32":  # rounding may turn one decision of a network's 25 draws
            exact = run(snr_db, "float64").rate
            assert (abs(data.rate - exact) <= 0.05 * exact + 1e-3).all(), snr_db


def _hardware_cases():
    """The uplink's combinations that the impairments cover, each with MMSE combining."""
    for seed in range(6):
        keys = Combination.numbered(seed)._replace(link="uplink", processing="mmse")
        keys = keys._replace(rule="full_power", estimator="mmse", N=min(keys.N, 2))
        keys = keys._replace(phase="known") if keys.phase == "unknown" else keys
        tier = pytest.mark.ci if seed == 0 else pytest.mark.exhaustive
        yield pytest.param(keys, seed, marks=tier, id=f"seed{seed}")


@pytest.mark.parametrize(("keys", "seed"), [*_hardware_cases()])
def test_worse_hardware_never_raises_the_rate_of_mmse(keys, seed):
    rng = np.random.default_rng([3, seed])
    for snr_db in snrs_db(rng)[1:4:2]:
        site = cases.Site.drawn(rng, keys)
        hardware = {"device_evm": rng.uniform(0.01, 0.3), "ap_evm": rng.uniform(0.01, 0.3)}
        hardware |= {"adc_bits": int(rng.integers(3, 9)), "fronthaul_mbit_s": rng.uniform(50, 900)}
        motion = {"speed_kmh": rng.uniform(5, 90), "nodes": 1}
        factors = {"device_evm": 2, "ap_evm": 2, "fronthaul_mbit_s": 0.5}
        worse = [hardware | {key: factor * hardware[key]} for key, factor in factors.items()]
        worse.append(hardware | {"adc_bits": hardware["adc_bits"] - 2})
        sections = [{"hardware": h, "motion": motion} for h in (hardware, *worse)]
        faster = motion | {"speed_kmh": 2 * motion["speed_kmh"]}
        sections.append({"hardware": hardware, "motion": faster})
        first, *others = (cases.run(keys, [site], snr_db, ["bound"], **x) for x in sections)
        assert is_trusted(first, keys.precision)
        assert (first.rate < np.log2(1 + hardware["device_evm"] ** -2)).all()
        for other in others:  # the draws are the same, so their noise nearly cancels
            assert (other.rate <= 1.002 * first.rate).all(), f"{keys} at {snr_db:.0f} dB"
            assert other.rate.sum() < first.rate.sum()
