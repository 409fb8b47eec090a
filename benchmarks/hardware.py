"""What hardware impairments and motion cost in time and memory, and what they do to the rates."""

from typing import Any

import jax
import numpy as np

import cfjax
from benchmarks import measure
from cfjax.simulation import scheme_pipeline
from cfjax.simulation.user_code.calls import StageCaller
from tests.commands import job, site_and_network

_CASES = {
    "ideal": {},
    "EVM and converters": {"hardware": {"device_evm": 0.1, "ap_evm": 0.08, "adc_bits": 4}},
    "motion, 4 nodes": {"motion": {"speed_kmh": 60.0}},
    "motion, 16 nodes": {"motion": {"speed_kmh": 60.0, "nodes": 16}},
}
_TURNS = 3


def cost() -> list[dict[str, Any]]:
    """Whole networks of the user-centric uplink, with its four schemes. The cases take turns."""
    timings: dict[str, list[measure.Timed]] = {name: [] for name in _CASES}
    for turn in measure.few(range(_TURNS)):
        for name, keys in list(_CASES.items())[: -1 if turn else None]:
            numbers = [np.uint32(number) for number in range(2)]
            timings[name].append(measure.on_device(_rates(keys), numbers, 1, 1))
    best = {name: min(timed, key=lambda one: one.seconds) for name, timed in timings.items()}
    return [
        {"case": name, "ms": 1e3 * timed.seconds, "ratio": timed.seconds / best["ideal"].seconds}
        | {"peak_MB": timed.peak_bytes / timed.batch / 1e6}
        for name, timed in best.items()
    ]


def _rates(keys: dict[str, Any]) -> Any:
    the_job = job("experiment=user_centric_uplink", *measure.small(), **keys)
    (variant,) = the_job.variants

    def rates(number: jax.Array) -> list[jax.Array]:
        network, caller = site_and_network(the_job, number)[1], StageCaller([], print)
        results = scheme_pipeline.run_schemes(variant.schemes, variant, network, {}, caller)
        return [result.record["rate"] for result in results.values()]

    return rates


def tolerance() -> list[dict[str, Any]]:
    """The bits that keep 95% of the ideal mean rate, and the speed at which it halves."""
    bits, speeds = np.arange(1, 11), np.array([30.0, 80, 120, 160, 200, 250, 300])
    networks = {
        "The paper's": ("uplink", {"schemes": ["mmse"], "networks": 10}),
        "Setup B": (
            "user_centric_uplink",
            {"schemes": ["p_mmse", "lp_mmse", "local_mr"], "networks": 4, "draws": 50},
        ),
    }
    rows = []
    for network, (experiment, keys) in measure.few(networks.items()):
        keys = keys | measure.sized({}, measure.SMALL_NETWORK)
        sweeps = {}, {"hardware.adc_bits": bits.tolist()}, {"motion.speed_kmh": speeds.tolist()}
        ideal, by_bits, by_speed = (
            cfjax.run(experiment, **keys, sweep=sweep or None).rate.mean(["network", "device"])
            for sweep in sweeps
        )
        for scheme in keys["schemes"]:
            kept_by_bits, kept_by_speed = (
                (rates / ideal).sel(scheme=scheme).values for rates in (by_bits, by_speed)
            )
            halving = np.interp(-0.5, -kept_by_speed, speeds, right=np.inf)
            rows.append(
                {"network": network, "scheme": f"`{scheme}`"}
                | {"bits": int(bits[np.argmax(kept_by_bits >= 0.95)])}
                | {"at_30": f"{1 - kept_by_speed[0]:.0%}", "halving": float(np.round(halving, -1))}
            )
    return rows


def sensors() -> list[dict[str, Any]]:
    """The paper's network, at full power and under Algorithm 4 for 0.1 bit/s/Hz."""
    cheap = {"device_evm": 0.175, "ap_evm": 0.08, "adc_bits": 4}
    cases = {
        "Ideal": {},
        "EVMs of 0.175 at the devices and 0.08 at the APs, 4 bits, 30 km/h": {
            "hardware": cheap,
            "motion": {"speed_kmh": 30.0},
        },
        "One-bit ADCs": {"hardware": {"adc_bits": 1}},
    }
    keys = measure.sized({"networks": 30}, measure.SMALL_NETWORK | {"networks": 2})
    runs = {
        name: cfjax.run(**keys, schemes=["full_power", "target_rm"], **changes)
        for name, changes in cases.items()
    }
    ideal = runs["Ideal"]
    return [
        {"case": name, "full": float(data.rate[0].mean()), "target": float(data.rate[1].mean())}
        | {"power": float((data.transmit_power[1] / ideal.transmit_power[1]).median())}
        for name, data in runs.items()
    ]
