"""The built-in uplink power rules, under the names that configs and result files use.

They are implemented in `cfjax.power.rules.uplink`.
"""

from cfjax.power.rules.uplink import (
    fixed,
    fractional,
    full_power,
    max_min,
    max_min_mr_bound,
    max_min_rm,
    open_loop,
    target,
    target_hardening,
    target_rm,
)

__all__ = [
    "fixed",
    "fractional",
    "full_power",
    "max_min",
    "max_min_mr_bound",
    "max_min_rm",
    "open_loop",
    "target",
    "target_hardening",
    "target_rm",
]
