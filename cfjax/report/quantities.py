"""The display names and units of results and of their statistics, for tables and axis labels."""

from typing import Any, NamedTuple


class Name(NamedTuple):
    """A quantity's display name and its unit, which is empty if it has none."""

    words: str
    unit: str = ""

    @property
    def on_axis(self) -> str:
        """The axis label: the name, followed by the unit in parentheses."""
        return self.words + f" ({self.unit})" * bool(self.unit)

    def capitalised(self) -> "Name":
        """Return a copy whose name has a capital first letter."""
        return self._replace(words=self.words[:1].upper() + self.words[1:])


# The names of the variables in the dataset that `report.load` returns.
QUANTITIES = {
    "rate": Name("rate", "bit/s/Hz"),
    "worst_rate": Name("worst-device rate", "bit/s/Hz"),
    "sum_rate": Name("sum rate", "bit/s/Hz"),
    "spectral_efficiency": Name("spectral efficiency", "bit/s/Hz"),
    "throughput": Name("throughput", "Mbit/s"),
    "energy_efficiency": Name("energy efficiency", "bit/s/Hz/W"),
    "total_energy_efficiency": Name("total energy efficiency", "Mbit/J"),
    "transmit_power": Name("transmit power", "W"),
    "total_power": Name("total power", "W"),
    "links_used": Name("links used"),
    "missed": Name("share missed"),
    "genie_missed": Name("share missed by the genie"),
    "false_alarms": Name("false-alarm rate"),
    "genie_false_alarms": Name("genie's false-alarm rate"),
    "unaided_rate": Name("unaided rate", "bit/s/Hz"),
    "packet_error": Name("packet error by the RCUs bound"),
    "packet_error_normal": Name("packet error, normal approximation"),
    "energy_efficiency_with_pilots": Name("efficiency with pilots", "bit/s/Hz/W"),
}
# The names of the entries of `Summary.estimates`. The CSV column names include these units.
STATISTICS = QUANTITIES | {
    f"{key}_{quantity}": Name(f"{prefix} {QUANTITIES[quantity].words}", QUANTITIES[quantity].unit)
    for key, prefix in (("median", "median"), ("likely", "95%-likely"))
    for quantity in ("rate", "spectral_efficiency", "throughput")
}


def requirement(keys: dict[str, Any]) -> str:
    """Return the throughput or rate that a device needs to count as covered, such as "1 Mbit/s".

    `keys` is the config under dotted keys. The result is empty if they give no single number, as
    when the requirement varies between runs.
    """
    if isinstance(bit_s := keys.get("coverage.bit_s"), int | float):
        units = (1e9, "G"), (1e6, "M"), (1e3, "k")
        scale, prefix = next((unit for unit in units if bit_s >= unit[0]), (1, ""))
        return f"{bit_s / scale:g} {prefix}bit/s"
    return (
        f"{rate:g} bit/s/Hz" if isinstance(rate := keys.get("coverage.rate"), int | float) else ""
    )


def on_axis(key: str, keys: dict[str, Any]) -> str:
    """Return the axis label of the estimate `key`, given the config `keys` that its runs share."""
    if key == "coverage":
        return f"Share of devices with {requirement(keys) or 'the required rate'}"
    if key in STATISTICS:
        return STATISTICS[key].capitalised().on_axis
    return Name(f"Mean {of_metric(key, keys).words}", of_metric(key, keys).unit).on_axis


def of_metric(key: str, keys: dict[str, Any]) -> Name:
    """Return the label and unit of the user's metric `metrics.NAME`, from dotted config `keys`."""
    label = keys.get(f"{key}.label", key.removeprefix("metrics."))
    return Name(str(label), str(keys.get(f"{key}.unit", "")))
