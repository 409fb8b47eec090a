"""The keys of the two links' schemes, and of what is asked of them."""

from dataclasses import dataclass

from cfjax.settings.declaration import (
    ABOVE_0,
    AT_LEAST_1,
    NOT_NEGATIVE,
    Usual,
    key,
    run_time,
    up_to,
)

BOUNDS = {"uplink": ("standard", "hardening", "genie"), "downlink": ("hardening", "genie")}
DECODINGS = ("optimal", "near_optimal", "none")
# A throughput (34) that a user gives, and the rate that it sets.
THROUGHPUTS = {
    "uplink.target_bit_s": "uplink.target_rate",
    "downlink.target_bit_s": "downlink.target_rate",
    "uplink.least_bit_s": "uplink.least_rate",
    "downlink.least_bit_s": "downlink.least_rate",
    "coverage.bit_s": "coverage.rate",
}

_METHODS = ("fast", "paper")
_RATE = {"unit": "bit/s/Hz", "within": up_to(100)}
_BIT_S = {"unit": "bit/s", "within": ABOVE_0, "usual": Usual(10, 1e12, "in bit/s: 1 Mbit/s is 1e6")}
_WEIGHTS = {"within": NOT_NEGATIVE, "length": "K"}


@dataclass(frozen=True)
class UplinkSettings:
    """Options of the uplink schemes."""

    target_bit_s: float | None = run_time(
        None, "Target throughput", "in place of the rate", **_BIT_S
    )
    target_rate: float = run_time(0.1, "Target rate", "for the `target` rules", **_RATE)
    least_bit_s: float | None = run_time(
        None, "Least throughput", "for `energy_efficiency`", **_BIT_S
    )
    least_rate: float | None = run_time(None, "Least rate", "the same, as a rate", **_RATE)
    admission: str = key(
        "paper",
        "Admission",
        "`greedy` drops devices one by one, only as needed",
        choices=("paper", "greedy"),
    )
    rate_weights: list[float] | None = run_time(
        None, "Rate weights, u", "for the max-min, target and sum rules", **_WEIGHTS, shown="equal"
    )
    power_weights: list[float] | None = run_time(
        None,
        "Power weights, ν",
        "device k's maximum is ν_k × `radio.uplink_mw`, in every scheme",
        **_WEIGHTS,
        shown="1",
    )
    drop: int = key(
        0, "Devices dropped", "K_p of (26), for Algorithms 1 and 2", within=NOT_NEGATIVE
    )
    drop_weight: float = run_time(
        0.0, "Weight of a dropped device", "u_p of (26)", within=NOT_NEGATIVE
    )
    fractional_exponent: float = run_time(0.5, "Exponent of fractional control")
    method: str = key("fast", "Method", "`paper` is Algorithms 1–4 as printed", choices=_METHODS)
    tol: float | None = run_time(
        None,
        "Tolerance",
        "relative, on the SINRs. `+max_min` has 1e-3, and the sums 1e-7, or 1e-5 in float32",
        within=ABOVE_0,
        shown="1e-6; 2e-4 in float32",
    )
    max_iterations: int | None = run_time(
        None, "Most iterations", within=AT_LEAST_1, shown="2,000; 200,000 for `paper`"
    )
    bound: str | None = key(None, "Bound", choices=BOUNDS["uplink"], shown="each scheme's own")
    decoding: str | None = key(
        None,
        "Weights of large-scale fading decoding",
        choices=DECODINGS,
        shown="`optimal`; `near_optimal` for `lp_mmse`",
    )


@dataclass(frozen=True)
class DownlinkSettings:
    """Options of the downlink schemes."""

    sinr: str = key(
        "exact", "SINR of conjugate beamforming", "(37), or (38)", choices=("exact", "orthogonal")
    )
    model: str = key(
        "fixed_density", "Learned model", "also `any_area`, or the path of a `model.h5`", path=True
    )
    graph_model: str | None = key(
        None,
        "Graph network",
        "for `graph_nn`: the path of a `model.h5`",
        path=True,
        shown="shipped",
    )
    fractional_exponent: float = run_time(
        0.5, "Exponent of fractional allocation", "for distributed precoders"
    )
    method: str = key(
        "fast", "Method", "`paper` is cone programs by Clarabel, for (41) to (43)", choices=_METHODS
    )
    tol: float = run_time(1e-3, "Gap to certify", within=ABOVE_0)
    max_iterations: int = run_time(2000, "Most iterations", within=AT_LEAST_1)
    bound: str | None = key(None, "Bound", choices=BOUNDS["downlink"], shown="`hardening`")
    centralized_exponent: float = run_time(
        -0.5, "Exponent υ", "of `fractional`, for centralized precoders", older=-0.5
    )
    share_exponent: float = run_time(0.5, "Exponent κ", "of the same", older=0.5)
    rate_weights: list[float] | None = run_time(
        None, "Rate weights", "for `sum_rate` and `proportional_fair`", **_WEIGHTS, shown="equal"
    )
    target_bit_s: float | None = run_time(
        None, "Target throughput", "in place of the rate", **_BIT_S
    )
    target_rate: float = run_time(1.0, "Target rate", "for the `target` rules", **_RATE, older=1.0)
    least_bit_s: float | None = run_time(
        None, "Least throughput", "for `energy_efficiency`", **_BIT_S
    )
    least_rate: float | None = run_time(None, "Least rate", "the same, as a rate", **_RATE)
    local_devices: int = key(
        32, "Devices that an AP knows", "in `target_local`", within=AT_LEAST_1, older=32
    )
    local_rounds: int = run_time(
        100, "Most rounds of feedback", "in `target_local`", within=AT_LEAST_1, older=100
    )


@dataclass(frozen=True)
class Coverage:
    """What a device must have to count as covered."""

    bit_s: float | None = run_time(
        None, "Required throughput", "`coverage` is the share of devices that have it", **_BIT_S
    )
    rate: float | None = run_time(None, "Required rate", "the same, as a rate", **_RATE)
