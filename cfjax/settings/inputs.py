"""The config sections that can name an input file, such as `gains`, `pilots` and `clusters`.

All of them have the keys of `ArrayFile`. `cfjax.files.site` reads the files, and docs/inputs.md
describes what they may hold.
"""

from dataclasses import dataclass

from cfjax.settings.declaration import AT_LEAST_1, NOT_NEGATIVE, UnusedWhen, key, run_time
from cfjax.settings.physics import ONE_ANTENNA


@dataclass(frozen=True)
class ArrayFile:
    """Where an array is stored, and how to read it.

    The valid values of these keys depend on the file. So the readers check them, and their error
    messages list what the file offers.
    """

    path: str | None = key(None, "File", path=True)
    variable: str | None = key(
        None,
        "Array or sheet",
        "if the file holds several. Without it, the error message lists their names and shapes",
        text=True,
        of_file=True,
    )
    axes: list[str] | None = key(
        None,
        "The array's axes in order",
        "such as `'gains.axes=[ap,device,network]'`. For a .mat file, give the order that MATLAB "
        "shows",
        of_file=True,
    )
    decimal: str | None = key(
        None,
        "Decimal mark",
        "`point` or `comma`, for a CSV file that does not make it clear",
        of_file=True,
    )
    columns: list[str] | None = key(
        None,
        "Columns to read",
        "names, patterns such as `UE*`, or column numbers counted from 1",
        of_file=True,
    )
    header: bool | None = key(
        None, "Header", "whether a first row of integers is a header rather than data", of_file=True
    )


@dataclass(frozen=True)
class CorrelationFile(ArrayFile):
    """The section `correlations`: a file of spatial correlation matrices."""

    path: str | None = key(None, "File", path=True, idle=(ONE_ANTENNA,))


@dataclass(frozen=True)
class PositionFile(ArrayFile):
    """The section `ap_positions` or `device_positions`: a file of coordinates."""

    unit: str | None = key(
        None, "Unit", "see [positions](inputs.md#positions)", of_file=True, shown="the file's, or m"
    )
    rows: list[str] | None = key(None, "Rows to read", "names or patterns", of_file=True)


@dataclass(frozen=True)
class GainFile(ArrayFile):
    """The section `gains`: a file of large-scale fading coefficients β."""

    unit: str | None = key(
        None, "Unit", "see [units](inputs.md#units-of-gains)", of_file=True, shown="the file's"
    )
    scaling: str = key("none", "What β was multiplied by", of_file=True)
    no_link: list[str] | None = key(None, "Values that mean no link", of_file=True)
    sent_dbm: float | None = key(
        None,
        "Transmit power",
        "for a file that holds received powers, such as RSSI",
        unit="dBm",
        of_file=True,
    )


@dataclass(frozen=True)
class ChannelSettings(ArrayFile):
    """The section `channels`: channel realisations from a file or from a user's function."""

    kind: str | None = key(
        None,
        "Your own channel",
        "see [channels](channels.md#your-own)",
        function=True,
        in_variants=True,
    )


@dataclass(frozen=True)
class PilotSettings(ArrayFile):
    """The section `pilots`: a file of pilot sequences, or how to generate and assign them."""

    kind: str = key(
        "random",
        "Pilots",
        "random on the complex sphere, or orthogonal and reused when τ < K",
        choices=("random", "orthogonal"),
        idle=(UnusedWhen(lambda settings: settings.pilots.path, "pilots.path gives the pilots"),),
        in_variants=True,
    )
    assignment: str = key(
        "random",
        "Assignment of reused pilots",
        "`random`, `greedy`, `master`, or [your own](schemes.md#pilot-assignment)",
        function=True,
        in_variants=True,
    )
    power: str = key(
        "full",
        "Pilot powers",
        "each device's [share of `radio.pilot_mw`](sensors.md#pilot-power)",
        choices=("full", "least_energy"),
        function=True,
        in_variants=True,
        older="full",
    )
    greedy_rounds: int = run_time(
        20,
        "Times that the worst device is moved",
        "under `pilots.assignment=greedy`. Each round gives the device of lowest SINR the least "
        "contaminated pilot",
        within=NOT_NEGATIVE,
        idle=(
            UnusedWhen(
                lambda settings: settings.pilots.assignment != "greedy",
                "it applies only to pilots.assignment=greedy",
            ),
        ),
    )


@dataclass(frozen=True)
class ClusterSettings(ArrayFile):
    """The section `clusters`: which APs serve which devices, from a file or by a rule."""

    kind: str = key(
        "all",
        "Clusters",
        "`all`, `per_pilot`, `strongest`, `cells`, or [your own](schemes.md#clusters)",
        function=True,
        in_variants=True,
        older="all",
    )
    count: int | None = key(
        None,
        "Devices that an AP serves",
        "under `clusters.kind=strongest`",
        within=AT_LEAST_1,
        in_variants=True,
        shown="`tau`",
    )


@dataclass(frozen=True)
class GroupSettings(ArrayFile):
    """The section `groups`: which APs share a processor, by their number, a file or a function."""

    count: int | None = key(
        None,
        "Number of groups",
        "[compact groups of APs](groups.md#groups), of equal size",
        within=AT_LEAST_1,
        in_variants=True,
    )
    kind: str | None = key(
        None,
        "Your own groups",
        "a function that returns [each AP's group](groups.md#groups)",
        function=True,
        in_variants=True,
    )
