"""The keys of the sections that may name a file."""

from dataclasses import dataclass

from cfjax.settings.declaration import AT_LEAST_1, NOT_NEGATIVE, Idle, key, run_time
from cfjax.settings.physics import ONE_ANTENNA


@dataclass(frozen=True)
class ArrayFile:
    """Where an array is stored. The readers check the choices, and say what the file offers."""

    path: str | None = key(None, "File", path=True)
    variable: str | None = key(
        None,
        "Array or sheet",
        "if the file holds several. The error lists their names and shapes",
        text=True,
        of_file=True,
    )
    axes: list[str] | None = key(
        None,
        "The array's axes in order",
        "such as `'gains.axes=[ap,device,network]'`. For .mat, as MATLAB shows them",
        of_file=True,
    )
    decimal: str | None = key(
        None,
        "Decimal mark",
        "`point` or `comma`, for a CSV file that does not make it clear",
        of_file=True,
    )
    columns: list[str] | None = key(
        None, "Columns to read", "names, patterns such as `UE*`, or numbers from 1", of_file=True
    )
    header: bool | None = key(
        None, "Header", "whether a first row of whole numbers is one", of_file=True
    )


@dataclass(frozen=True)
class CorrelationFile(ArrayFile):
    """A user's correlation matrices."""

    path: str | None = key(None, "File", path=True, idle=(ONE_ANTENNA,))


@dataclass(frozen=True)
class PositionFile(ArrayFile):
    """A user's APs or devices."""

    unit: str | None = key(
        None, "Unit", "see [positions](inputs.md#positions)", of_file=True, shown="the file's, or m"
    )
    rows: list[str] | None = key(None, "Rows to read", "names or patterns", of_file=True)


@dataclass(frozen=True)
class GainFile(ArrayFile):
    """A user's large-scale gains."""

    unit: str | None = key(
        None, "Unit", "see [units](inputs.md#units-of-gains)", of_file=True, shown="the file's"
    )
    scaling: str = key("none", "What β was multiplied by", of_file=True)
    no_link: list[str] | None = key(None, "Values that mean no link", of_file=True)
    sent_dbm: float | None = key(
        None, "Transmit power", "of received powers such as RSSI", unit="dBm", of_file=True
    )


@dataclass(frozen=True)
class ChannelSettings(ArrayFile):
    """Draws that come from a file or from a user's function."""

    kind: str | None = key(
        None,
        "Your own channel",
        "see [channels](channels.md#your-own)",
        function=True,
        in_variants=True,
    )


@dataclass(frozen=True)
class PilotSettings(ArrayFile):
    """How pilots are chosen, unless a file holds them."""

    kind: str = key(
        "random",
        "Pilots",
        "random on the complex sphere, or orthogonal and reused when τ < K",
        choices=("random", "orthogonal"),
        idle=(Idle(lambda s: s.pilots.path, "pilots.path gives the pilots"),),
        in_variants=True,
    )
    assignment: str = key(
        "random",
        "Assignment of reused pilots",
        "also `greedy`, `master`, or [your own](schemes.md#pilot-assignment)",
        function=True,
        in_variants=True,
    )
    greedy_rounds: int = run_time(
        20,
        "Times that the worst device is moved",
        within=NOT_NEGATIVE,
        idle=(
            Idle(
                lambda s: s.pilots.assignment != "greedy", "it belongs to pilots.assignment=greedy"
            ),
        ),
    )


@dataclass(frozen=True)
class ClusterSettings(ArrayFile):
    """Which APs serve which devices, unless a file says."""

    kind: str = key(
        "all",
        "Clusters",
        "also `per_pilot`, `strongest`, `cells`, or [your own](schemes.md#clusters)",
        function=True,
        in_variants=True,
        older="all",
    )
    count: int | None = key(
        None,
        "Devices that an AP serves",
        "under `strongest`",
        within=AT_LEAST_1,
        in_variants=True,
        shown="`tau`",
    )
