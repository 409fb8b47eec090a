"""The suite's sections, in the order in which they run."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks import (
    access,
    cases,
    channels,
    convergence,
    efficiency,
    equal_error,
    gradients,
    growth,
    hardware,
    learning,
    least_power,
    peer,
    power_control,
    reading,
    sensors,
    shortcut,
    teams,
    user_centric,
    whole_run,
)


def sections(scratch: Path, rate: float) -> dict[str, Callable[[], list[dict[str, Any]]]]:
    """Each gives a table's rows. `rate` is the machine's best FLOP/s."""
    return {
        "kernels": lambda: [cases.run(case, rate) for case in cases.CASES],
        "default_run": lambda: [whole_run.run(rate, scratch)],
        "presets": lambda: whole_run.presets(scratch),
        "user_centric": lambda: [user_centric.run(case) for case in user_centric.CASES],
        "peer": lambda: peer.run(scratch),
        "teams": teams.speed,
        "joint": teams.joint,
        "equal_error": equal_error.run,
        "cost_of_reduction": lambda: equal_error.default_run(scratch),
        "monograph": lambda: equal_error.monograph(scratch),
        "gradients": gradients.run,
        "channels": channels.speed,
        "channel_memory": lambda: channels.memory(scratch),
        "power_control": power_control.run,
        "convergence": convergence.run,
        "least_power": least_power.speed,
        "least_power_convergence": least_power.convergence,
        "local_control": least_power.local,
        "sleep": least_power.sleep,
        "efficiency": efficiency.speed,
        "efficiency_quality": efficiency.quality,
        "shortcut": shortcut.run,
        "graph_quality": learning.quality,
        "graph_growth": learning.growth,
        "training_memory": lambda: learning.training_memory(scratch),
        "detection": access.speed,
        "detection_growth": access.growth,
        "detection_quality": access.quality,
        "assumption": access.assumption,
        "importance_sampling": sensors.importance_sampling,
        "pilot_energy": sensors.pilot_energy,
        "hardware_cost": hardware.cost,
        "hardware_tolerance": hardware.tolerance,
        "hardware_sensors": hardware.sensors,
        "reading": lambda: reading.run(scratch),
        "sizes": growth.sizes,
        "networks": lambda: growth.networks(scratch),
        "large_downlink": lambda: growth.large_downlink(scratch),
    }
