"""The config sections `uplink`, `downlink` and `coverage`: schemes' options and rate requirements.

configs/stages.yaml and configs/catalog.yaml pass the options on to the built-in processing methods
and power rules. Equation and algorithm numbers are those of the paper.
"""

from dataclasses import dataclass

from cfjax.settings.declaration import (
    ABOVE_0,
    AT_LEAST_1,
    NOT_NEGATIVE,
    PlausibleRange,
    Range,
    key,
    run_time,
    up_to,
)

# The rate bounds of each link. The decoder knows the channel estimates under "standard", only the
# mean gains under "hardening" (use-and-then-forget), and the true channels under "genie".
BOUNDS = {"uplink": ("standard", "hardening", "genie"), "downlink": ("hardening", "genie")}
# The weights of large-scale fading decoding (LSFD). "optimal" accounts for all devices,
# "near_optimal" for those that share an AP with the decoded one, and "none" adds the APs' signals.
DECODINGS = ("optimal", "near_optimal", "none")
# Each key that gives a throughput in bit/s, equation (34), and the key in bit/s/Hz that it sets.
THROUGHPUTS = {
    "uplink.target_bit_s": "uplink.target_rate",
    "downlink.target_bit_s": "downlink.target_rate",
    "uplink.least_bit_s": "uplink.least_rate",
    "downlink.least_bit_s": "downlink.least_rate",
    "coverage.bit_s": "coverage.rate",
}

# The first design of `joint_max_min` gives no upper bound.
_AT_LEAST_2 = Range("at least 2", lambda value: value >= 2)
_METHODS = ("fast", "paper")
# Attributes that the declarations of several keys share.
_RATE = {"unit": "bit/s/Hz", "within": up_to(100)}
_THROUGHPUT = {
    "unit": "bit/s",
    "within": ABOVE_0,
    "usual": PlausibleRange(10, 1e12, "in bit/s: 1 Mbit/s is 1e6"),
}
_WEIGHTS = {"within": NOT_NEGATIVE, "length": "K"}


@dataclass(frozen=True)
class UplinkSettings:
    """The section `uplink`: the options of the uplink schemes."""

    target_bit_s: float | None = run_time(
        None, "Target throughput", "in place of `target_rate`", **_THROUGHPUT
    )
    target_rate: float = run_time(0.1, "Target rate", "for the `target` rules", **_RATE)
    least_bit_s: float | None = run_time(
        None, "Least throughput", "for each device under `energy_efficiency`", **_THROUGHPUT
    )
    least_rate: float | None = run_time(None, "Least rate", "in place of `least_bit_s`", **_RATE)
    admission: str = key(
        "paper",
        "Admission",
        "which devices to drop when not all can reach the target. `paper` drops all that miss it "
        "at full power, and `greedy` drops them one by one, only as needed",
        choices=("paper", "greedy"),
    )
    rate_weights: list[float] | None = run_time(
        None,
        "Rate weights, u",
        "for the max-min and target rules, `sum_rate` and `proportional_fair`",
        **_WEIGHTS,
        shown="equal",
    )
    power_weights: list[float] | None = run_time(
        None,
        "Power weights, ν",
        "device k's maximum power is ν_k × `radio.uplink_mw`, in every scheme",
        **_WEIGHTS,
        shown="1",
    )
    drop: int = key(
        0,
        "Devices dropped",
        "the number K_p of devices that Algorithms 1 and 2 give up, so that the others get a "
        "higher rate",
        within=NOT_NEGATIVE,
    )
    drop_weight: float = run_time(
        0.0,
        "Weight of a dropped device",
        "the rate weight u_p of each of those devices, in the paper's normalisation of the "
        "weights, (26)",
        within=NOT_NEGATIVE,
    )
    fractional_exponent: float = run_time(0.5, "Exponent of fractional control")
    method: str = key(
        "fast", "Method", "`paper` runs Algorithms 1–4 exactly as printed", choices=_METHODS
    )
    tol: float | None = run_time(
        None,
        "Tolerance",
        "relative, on the SINRs. The default is instead 1e-3 for `+max_min` and "
        "`+joint_max_min`, and 1e-7 (1e-5 in float32) for `sum_rate` and `proportional_fair`",
        within=ABOVE_0,
        shown="1e-6; 2e-4 in float32",
    )
    max_iterations: int | None = run_time(
        None, "Iteration limit", within=AT_LEAST_1, shown="2,000; 200,000 for `paper`"
    )
    joint_rounds: int = run_time(
        100,
        "Limit on the number of designs",
        "how often `joint_max_min` may compute new combiners or precoders",
        within=_AT_LEAST_2,
        older=100,
    )
    bound: str | None = key(
        None,
        "Bound",
        "what the decoder is [assumed to know](user-centric.md#uplink)",
        choices=BOUNDS["uplink"],
        shown="each scheme's own",
    )
    decoding: str | None = key(
        None,
        "Weights of large-scale fading decoding",
        "`optimal` accounts for all devices, and `near_optimal` for those that share an AP with "
        "the decoded one. `none` adds the APs' outputs unweighted",
        choices=DECODINGS,
        shown="`optimal`; `near_optimal` for `lp_mmse`",
    )


@dataclass(frozen=True)
class DownlinkSettings:
    """The section `downlink`: the options of the downlink schemes."""

    sinr: str = key(
        "exact",
        "SINR of conjugate beamforming",
        "`exact` is equation (37), with pilot contamination, and `orthogonal` is (38), without it",
        choices=("exact", "orthogonal"),
    )
    transmission: str = key(
        "coherent",
        "Transmission",
        "the APs send a device the same stream, or under "
        "[`non_coherent`](hardware.md#non-coherent-transmission) a separate stream each",
        choices=("coherent", "non_coherent"),
        older="coherent",
    )
    model: str = key(
        "fixed_density",
        "Learned model",
        "`fixed_density`, `any_area`, or the path of a `model.h5`",
        path=True,
    )
    graph_model: str | None = key(
        None,
        "Graph network",
        "for `graph_nn`: the path of a `model.h5`",
        path=True,
        shown="the pretrained model",
    )
    fractional_exponent: float = run_time(
        0.5, "Exponent of fractional allocation", "for distributed precoders"
    )
    method: str = key(
        "fast",
        "Method",
        "`paper` solves the max-min problems (41) to (43) as cone programs, with Clarabel",
        choices=_METHODS,
    )
    tol: float = run_time(
        1e-3,
        "Largest optimality gap allowed",
        "the max-min and target solvers stop once they have proved that their result is within "
        "this fraction of the optimum",
        within=ABOVE_0,
    )
    max_iterations: int = run_time(2000, "Iteration limit", within=AT_LEAST_1)
    joint_rounds: int = run_time(
        100,
        "Limit on the number of designs",
        "how often `joint_max_min` may compute new combiners or precoders",
        within=_AT_LEAST_2,
        older=100,
    )
    bound: str | None = key(
        None,
        "Bound",
        "what the decoder is [assumed to know](user-centric.md#uplink)",
        choices=BOUNDS["downlink"],
        shown="`hardening`",
    )
    centralized_exponent: float = run_time(
        -0.5,
        "Exponent υ",
        "of a device's total gain, in [`fractional`](user-centric.md#downlink) for centralized "
        "precoders",
        older=-0.5,
    )
    share_exponent: float = run_time(
        0.5,
        "Exponent κ",
        "of the largest share of a device's power that one AP sends, in the same rule",
        older=0.5,
    )
    rate_weights: list[float] | None = run_time(
        None, "Rate weights", "for `sum_rate` and `proportional_fair`", **_WEIGHTS, shown="equal"
    )
    target_bit_s: float | None = run_time(
        None, "Target throughput", "in place of `target_rate`", **_THROUGHPUT
    )
    target_rate: float = run_time(1.0, "Target rate", "for the `target` rules", **_RATE, older=1.0)
    least_bit_s: float | None = run_time(
        None, "Least throughput", "for each device under `energy_efficiency`", **_THROUGHPUT
    )
    least_rate: float | None = run_time(None, "Least rate", "in place of `least_bit_s`", **_RATE)
    local_devices: int = key(
        32, "Devices that an AP knows", "in `target_local`", within=AT_LEAST_1, older=32
    )
    local_rounds: int = run_time(
        100, "Limit on the rounds of feedback", "in `target_local`", within=AT_LEAST_1, older=100
    )


@dataclass(frozen=True)
class Coverage:
    """The section `coverage`: the throughput or rate at which a device counts as covered."""

    bit_s: float | None = run_time(
        None,
        "Required throughput",
        "the result `coverage` is the fraction of devices that reach it",
        **_THROUGHPUT,
    )
    rate: float | None = run_time(None, "Required rate", "in place of `coverage.bit_s`", **_RATE)
