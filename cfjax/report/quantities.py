"""The display names and units of results and of their statistics, for tables and axis labels."""

from typing import Any, NamedTuple

from numpy.typing import NDArray


class DisplayName(NamedTuple):
    """A quantity's display name and its unit, which is empty if it has none."""

    text: str
    unit: str = ""

    @property
    def axis_label(self) -> str:
        """The axis label: the name, followed by the unit in parentheses."""
        return f"{self.text} ({self.unit})" if self.unit else self.text

    def capitalised(self) -> "DisplayName":
        """Return a copy whose name has a capital first letter."""
        return self._replace(text=self.text[:1].upper() + self.text[1:])


# The names of the variables in the dataset that `report.load` returns.
QUANTITIES = {
    # A rate is the mean of log₂(1 + SINR), per data symbol. The spectral efficiency has the same
    # unit, but also counts the time spent on pilots: it is (1 − τ/τ_c) × rate. The throughput is
    # the spectral efficiency times half the bandwidth.
    "rate": DisplayName("rate", "bit/s/Hz"),
    "worst_rate": DisplayName("worst-device rate", "bit/s/Hz"),
    "sum_rate": DisplayName("sum rate", "bit/s/Hz"),
    "spectral_efficiency": DisplayName("spectral efficiency", "bit/s/Hz"),
    "throughput": DisplayName("throughput", "Mbit/s"),
    # The sum rate over the transmit power of the data alone.
    "energy_efficiency": DisplayName("energy efficiency", "bit/s/Hz/W"),
    # The total data rate over all consumed power: amplifiers, circuits and fronthaul.
    "total_energy_efficiency": DisplayName("total energy efficiency", "Mbit/J"),
    "transmit_power": DisplayName("transmit power", "W"),
    "total_power": DisplayName("total power", "W"),
    "links_used": DisplayName("links used"),
    "fronthaul": DisplayName("fronthaul load", "complex scalars per block"),
    "centre_load": DisplayName("load on the centre", "complex scalars per block"),
    "peak_ap_power": DisplayName("busiest AP's share of its power limit"),
    "missed": DisplayName("share missed"),
    "genie_missed": DisplayName("share missed by the genie"),
    "false_alarms": DisplayName("false-alarm rate"),
    "genie_false_alarms": DisplayName("genie's false-alarm rate"),
    "unaided_rate": DisplayName("unaided rate", "bit/s/Hz"),
    "packet_error": DisplayName("packet error by the RCUs bound"),
    "packet_error_normal": DisplayName("packet error, normal approximation"),
    # The sum rate over the transmit power of the data and the pilots, per data symbol.
    "energy_efficiency_with_pilots": DisplayName("efficiency with pilots", "bit/s/Hz/W"),
    "availability": DisplayName("availability"),
    "availability_upper": DisplayName("availability, upper end"),
    "availability_normal": DisplayName("availability, normal approximation"),
    "availability_normal_upper": DisplayName("availability, normal approximation, upper end"),
    "pilot_power": DisplayName("share of the maximum pilot power"),
    "battery_life": DisplayName("battery life", "years"),
    "pilot_energy_share": DisplayName("pilots' share of the energy"),
    "data_energy_share": DisplayName("data's share of the energy"),
    "circuit_energy_share": DisplayName("circuits' share of the energy"),
    "sleep_energy_share": DisplayName("sleep's share of the energy"),
}
# The results that span many decades, and so are drawn on logarithmic axes.
ERROR_PROBABILITIES = (
    "packet_error",
    "packet_error_normal",
    "packet_error_sd",
    "packet_error_normal_sd",
    "missed",
    "genie_missed",
    "false_alarms",
    "genie_false_alarms",
)
# An axis of errors ends this far below the largest one. Smaller errors would only squeeze the rest.
_ERROR_RANGE = 1e-12
# The names of the entries of `Summary.estimates`. The CSV column names include these units.
STATISTICS = QUANTITIES | {
    f"{key}_{quantity}": DisplayName(
        f"{prefix} {QUANTITIES[quantity].text}", QUANTITIES[quantity].unit
    )
    for key, prefix in (("median", "median"), ("likely", "95%-likely"))
    for quantity in ("rate", "spectral_efficiency", "throughput", "battery_life")
}


def display_name(quantity: str, attributes: dict) -> DisplayName:
    """Return the name of a dataset's variable, given its attributes. A metric has its own label."""
    if "long_name" in attributes or quantity not in QUANTITIES:
        return DisplayName(str(attributes.get("long_name", quantity)), attributes.get("units", ""))
    return QUANTITIES[quantity]


def error_limits(errors: NDArray) -> tuple[float, float]:
    """Return the ends of a logarithmic axis for probabilities, of which some may be 0 or NaN."""
    positive = errors[errors > 0]
    if not positive.size:
        return _ERROR_RANGE, 1
    return max(positive.min(), _ERROR_RANGE * positive.max()) / 2, min(2 * positive.max(), 1.2)


def coverage_requirement(keys: dict[str, Any]) -> str:
    """Return the throughput or rate that a device needs to count as covered, such as "1 Mbit/s".

    `keys` is the config under dotted keys. The result is empty if they give no single number, as
    when the requirement varies between runs.
    """
    bit_s = keys.get("coverage.bit_s")
    if isinstance(bit_s, int | float):
        units = (1e9, "G"), (1e6, "M"), (1e3, "k")
        scale, prefix = next((unit for unit in units if bit_s >= unit[0]), (1, ""))
        return f"{bit_s / scale:g} {prefix}bit/s"
    rate = keys.get("coverage.rate")
    return f"{rate:g} bit/s/Hz" if isinstance(rate, int | float) else ""


def statistic_label(key: str, keys: dict[str, Any]) -> str:
    """Return the axis label of the estimate `key`, given the config `keys` that its runs share."""
    if key.endswith("_ratio") and f"{key}._target_" not in keys:
        return f"{statistic_label(key.removesuffix('_ratio'), keys).partition(' (')[0]}, ratio"
    if key == "coverage":
        return f"Share of devices with {coverage_requirement(keys) or 'the required rate'}"
    if key in STATISTICS:
        return STATISTICS[key].capitalised().axis_label
    return DisplayName(
        f"Mean {metric_name(key, keys).text}", metric_name(key, keys).unit
    ).axis_label


def metric_name(key: str, keys: dict[str, Any]) -> DisplayName:
    """Return the label and unit of the user's metric `metrics.NAME`, from dotted config `keys`."""
    label = keys.get(f"{key}.label", key.removeprefix("metrics."))
    return DisplayName(str(label), str(keys.get(f"{key}.unit", "")))
