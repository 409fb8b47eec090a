"""Compute the answers that cfjax-selftest compares with: python scripts/selftest_answers.py

Run it when a change is meant to move the presets' numbers. It takes about five minutes.
"""

import numpy as np

from cfjax.experiment.engine import devices as hardware
from cfjax.experiment.selftest import answers, cases, workloads


def main() -> None:
    hardware.configure()
    devices, stored = hardware.find_devices("cpu"), {}
    for quick in True, False:
        for name in cases.CASES:
            print(f"Computing {name}" + " at its quick size" * quick, flush=True)
            free = hardware.usable_bytes(devices)
            results = workloads.build_workload(name, "float64", quick, devices, free).run()
            stored |= answers.select_compared(name, quick, results)
    np.savez_compressed(answers.PATH, **stored)


if __name__ == "__main__":
    main()
