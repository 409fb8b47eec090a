"""`Settings`, the typed config of the command `cfjax`, which every pipeline stage reads.

It declares the top-level keys and nests the sections. Its properties answer questions that depend
on several keys, such as whether the fading is spatially correlated.
"""

import operator
from dataclasses import dataclass
from typing import Any

from cfjax.settings.access import AccessSettings, PacketSettings
from cfjax.settings.battery import BatterySettings
from cfjax.settings.declaration import (
    ABOVE_0,
    AT_LEAST_1,
    NOT_NEGATIVE,
    REQUIRED,
    PlausibleRange,
    Role,
    UnusedWhen,
    between,
    key,
    operational,
    run_time,
    section,
    up_to,
)
from cfjax.settings.hardware import EFFECT_KEYS, HardwareSettings, MotionSettings, is_on
from cfjax.settings.inputs import (
    ArrayFile,
    ChannelSettings,
    ClusterSettings,
    CorrelationFile,
    GainFile,
    GroupSettings,
    PilotSettings,
    PositionFile,
)
from cfjax.settings.links import Coverage, DownlinkSettings, UplinkSettings
from cfjax.settings.physics import (
    GAINS_GIVEN,
    IN_DOWNLINK,
    IN_UPLINK,
    Fading,
    PowerModel,
    PropagationSettings,
    RadioSettings,
)
from cfjax.settings.reporting import ReportSettings, UntilSettings

MAX_NETWORKS = 2**31  # the limit on first_network + networks

_ALL_POSITIONS_GIVEN = UnusedWhen(
    lambda settings: (
        settings.ap_positions.path and settings.device_positions.path and not settings.wrap
    ),
    "files give all positions",
)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The settings of a run. Each config key is an attribute, as in `settings.radio.uplink_mw`."""

    link: str = key(REQUIRED, "Link", choices=("uplink", "downlink"), in_variants=True)
    M: int = key(
        REQUIRED, "Number of APs, M", within=AT_LEAST_1, in_variants=True, shown="160; downlink 64"
    )
    K: int = key(REQUIRED, "Number of devices, K", within=AT_LEAST_1, shown="40; downlink 16")
    tau: int = key(
        REQUIRED, "Pilot length, τ", unit="symbols", within=AT_LEAST_1, shown="40; downlink 16"
    )
    N: int = key(
        1,
        "Antennas per AP, N",
        "the power limit applies to the whole AP, not to each antenna",
        within=AT_LEAST_1,
        in_variants=True,
    )
    side_m: float = run_time(
        REQUIRED,
        "Side of the square",
        unit="m",
        within=ABOVE_0,
        usual=PlausibleRange(5, 1e5, "in metres: 1 km is 1000"),
        idle=(GAINS_GIVEN, _ALL_POSITIONS_GIVEN),
        in_variants=True,
        shown="1000; downlink 173.205",
    )
    origin_m: list[float] | None = run_time(
        None,
        "X and y of the square's lower left corner",
        "for a [position file](inputs.md#sizes) with other coordinates",
        unit="m",
        length=2,
        idle=(GAINS_GIVEN, _ALL_POSITIONS_GIVEN),
        shown="`[0,0]`",
    )
    wrap: bool = key(
        True,
        "Measure distances on a torus",
        "the square wraps around at its edges, so no device is at a border",
        idle=(GAINS_GIVEN,),
        in_variants=True,
    )
    ap_layout: str = key(
        "random",
        "Layout of the APs",
        "`grid` spreads them evenly over about √M columns, and `perimeter` along the walls",
        choices=("random", "grid", "perimeter"),
        function=True,
        in_variants=True,
        older="random",
    )
    device_layout: str = key(
        "random",
        "Layout of the devices",
        choices=("random",),
        function=True,
        in_variants=True,
        older="random",
    )
    estimator: str = key(
        "mmse",
        "Channel estimator",
        "see [channels](channels.md#estimators)",
        choices=("mmse", "least_squares"),
        function=True,
        in_variants=True,
        older="mmse",
    )
    networks: int = operational(
        1000,
        "Random networks",
        "the number to simulate. With `until.error`, it is the most that the run may take",
        within=AT_LEAST_1,
    )
    first_network: int = run_time(
        0, "First network", "to [split a run](running.md#several-machines)", within=NOT_NEGATIVE
    )
    draws: int = key(
        20,
        "Fading draws per network",
        "conjugate beamforming and the MR bounds are in closed form and need none",
        within=AT_LEAST_1,
        shown="20, or all the draws in `channels.path`",
    )
    variance_reduction: bool | None = key(
        None,
        "Variance reduction",
        "a [control variate and stratified draws](sampling.md). `false` takes plain sample means",
        older=False,
        shown="on, or as in the stored run",
    )
    fresh_draws: bool = key(
        False,
        "Fresh draws",
        "evaluate [powers and teams that were fitted to the draws](sampling.md#fitted-powers) on "
        "independent draws",
        older=False,
    )
    seed: int = run_time(0, "Seed", within=between(0, 2**32 - 1))
    precision: str = key("float64", "Precision", choices=("float64", "float32"))
    save_inputs: bool = key(
        False,
        "Store the inputs",
        "gains, pilots, positions, correlations, clusters and groups. It also draws a map of "
        "the powers",
    )
    save_link_powers: bool = key(
        False,
        "Store each downlink link's power",
        "as [training labels](training.md#labels-for-supervised-training)",
        older=False,
    )
    schemes: list[str] = key(
        REQUIRED,
        "Schemes",
        "by their [names](#scheme-names). Reported ratios are relative to the first scheme",
        role=Role.SCHEMES,
        in_variants=True,
    )
    radio: RadioSettings = section(RadioSettings)
    propagation: PropagationSettings = section(
        PropagationSettings, idle=(GAINS_GIVEN,), in_variants=True
    )
    fading: Fading = section(Fading, in_variants=True)
    correlations: CorrelationFile = section(CorrelationFile)
    line_of_sight: ArrayFile = section(ArrayFile)
    channels: ChannelSettings = section(ChannelSettings)
    pilots: PilotSettings = section(PilotSettings)
    clusters: ClusterSettings = section(ClusterSettings)
    groups: GroupSettings = section(GroupSettings)
    gains: GainFile = section(GainFile)
    ap_positions: PositionFile = section(PositionFile)
    device_positions: PositionFile = section(PositionFile)
    uplink: UplinkSettings = section(UplinkSettings, idle=(IN_DOWNLINK,), in_variants=True)
    downlink: DownlinkSettings = section(DownlinkSettings, idle=(IN_UPLINK,), in_variants=True)
    hardware: HardwareSettings = section(HardwareSettings, in_variants=True)
    motion: MotionSettings = section(MotionSettings, in_variants=True)
    access: AccessSettings = section(AccessSettings)
    packet: PacketSettings = section(PacketSettings)
    battery: BatterySettings = section(BatterySettings)
    coverage: Coverage = section(Coverage)
    power_model: PowerModel = section(PowerModel)
    until: UntilSettings = section(UntilSettings)
    report: ReportSettings = section(ReportSettings)
    catalog: dict[str, Any] = key(
        {},
        "Named schemes",
        "the function, `label` and options of each",
        role=Role.SCHEMES,
        shown="built in",
    )
    custom: dict[str, Any] = key(
        {}, "Your power rules", "see [powers](schemes.md#powers)", role=Role.SCHEMES
    )
    combiners: dict[str, Any] = key(
        {}, "Your combiners", "see [combiner](schemes.md#combiner)", role=Role.SCHEMES
    )
    precoders: dict[str, Any] = key(
        {}, "Your precoders", "see [precoder](schemes.md#precoder)", role=Role.SCHEMES
    )
    metrics: dict[str, Any] = key(
        {}, "Your figures of merit", "see [metrics](studies.md#your-own-metrics)", role=Role.SCHEMES
    )
    variants: dict[str, Any] = key(
        {},
        "Versions of the run",
        "each changes some keys, and all are stored together. See "
        "[your own preset](#your-own-preset)",
        role=Role.SCHEMES,
    )
    out: str | None = operational(
        None,
        "Folder of the results",
        "running again with the same `out` [resumes the run](running.md)",
        path=True,
        shown="Hydra's folder",
    )
    overwrite: bool = operational(False, "Start afresh", "discard what `out` holds")
    dry_run: bool = operational(
        False,
        "Dry run",
        "show [how files are read](inputs.md), the sizes and the memory, and stop before compiling",
    )
    math_labels: bool = operational(
        False,
        "Typeset labels",
        "render the text between `$` signs as mathematics instead of plain text",
    )
    batch_size: int | None = operational(
        None,
        "Networks between checkpoints",
        "the number is lowered if a batch of that size does not fit in memory",
        within=AT_LEAST_1,
        shown="chosen from the memory and the speed",
    )
    # The hardware to compute on. Everywhere else in the settings, a device is a user's terminal.
    device: str = operational(
        "auto", "Device", "the processor to compute on", choices=("auto", "cpu", "gpu")
    )
    gpu_memory_fraction: float | None = operational(
        None,
        "Share of each GPU that this job takes",
        within=up_to(1),
        idle=(UnusedWhen(lambda settings: settings.device == "cpu", "device=cpu"),),
        shown="JAX's 0.75",
    )

    @property
    def correlated(self) -> bool:
        """Whether the fading is spatially correlated across an AP's antennas, which needs N > 1."""
        from_file = self.correlations.path or self.channels.path
        return self.N > 1 and bool(from_file or self.fading.correlation != "none")

    @property
    def scattering(self) -> bool:
        """Whether the correlation comes from the local scattering model, and not from a file."""
        return self.correlated and not (self.correlations.path or self.channels.path)

    @property
    def gains_given(self) -> bool:
        """Whether a file gives the gains, so that there are no positions."""
        return bool(self.gains.path or self.channels.path)

    @property
    def wrap_m(self) -> float | None:
        """The side of the square in metres if distances wrap around it, and otherwise None."""
        return self.side_m if self.wrap else None

    @property
    def line_of_sight_mode(self) -> str:
        """Which links have a line of sight: "none", "always" or "by_distance".

        This is `fading.line_of_sight` or, if that is not set, the propagation model's default.
        """
        uses_3gpp = self.propagation.model.startswith("3gpp_") and not self.gains_given
        return self.fading.line_of_sight or ("by_distance" if uses_3gpp else "none")

    @property
    def rician(self) -> bool:
        """Whether any link may have a line of sight."""
        return bool(self.line_of_sight.path) or self.line_of_sight_mode != "none"

    @property
    def fading_kind(self) -> str:
        """The kind of small-scale fading.

        It is "file" or "function" for a user's channels, and "rayleigh" for Rayleigh fading. For
        Rician fading it is the value of `fading.phase`: "known", "unknown" or "fixed".
        """
        if self.channels.path or self.channels.kind:
            return "file" if self.channels.path else "function"
        return self.fading.phase if self.rician else "rayleigh"

    @property
    def uses_angles(self) -> bool:
        """Whether the channel depends on the directions from the APs to the devices."""
        uses_steering_vectors = (
            self.N > 1 and self.line_of_sight_mode != "none" and not self.line_of_sight.path
        )
        return self.scattering or uses_steering_vectors

    @property
    def uses_positions(self) -> bool:
        """Whether the positions are needed for anything besides computing the gains."""
        return self.scattering or self.line_of_sight_mode != "none" or bool(self.channels.kind)

    @property
    def uses_heights(self) -> bool:
        """Whether the model uses the heights of individual APs and devices."""
        return self.propagation.model != "three_slope" or self.uses_positions

    @property
    def draws_needed(self) -> int:
        """The number of channel draws per network: `draws`, or twice that with `fresh_draws`."""
        return 2 * self.draws if self.fresh_draws else self.draws

    @property
    def clustered(self) -> bool:
        """Whether a device may be served by only some APs."""
        return bool(self.clusters.path or self.clusters.kind != "all")

    @property
    def grouped(self) -> bool:
        """Whether the APs are divided into groups."""
        return bool(self.groups.count or self.groups.path or self.groups.kind)

    @property
    def receiver_is_mismatched(self) -> bool:
        """Whether a grant-free receiver, which knows only the gains, meets non-i.i.d. fading."""
        return bool(self.access.population) and (self.rician or self.correlated)

    @property
    def effects(self) -> list[str]:
        """The keys of the hardware impairments and the motion that act on this run's link."""
        downlink_only = ("hardware.dac_bits", "hardware.phase_error_deg")
        keys = [
            key
            for key in EFFECT_KEYS
            if is_on(operator.attrgetter(key)(self))
            and (self.link == "downlink" or key not in downlink_only)
        ]
        return keys + ["downlink.transmission=non_coherent"] * self.non_coherent

    @property
    def impaired(self) -> bool:
        """Whether the run departs from ideal hardware, devices at rest and coherent APs."""
        return bool(self.effects)

    @property
    def moving(self) -> bool:
        """Whether any device moves, so that its channel ages during a block."""
        return is_on(self.motion.speed_kmh)

    @property
    def non_coherent(self) -> bool:
        """Whether each AP sends a device a downlink stream of its own."""
        return self.link == "downlink" and self.downlink.transmission == "non_coherent"

    @property
    def awake_seconds(self) -> float:
        """How long a device's circuits are on for each attempt to send a packet."""
        if self.battery.awake_ms is None:
            return 1e-6 * self.radio.coherence_symbols / self.radio.bandwidth_mhz
        return 1e-3 * self.battery.awake_ms

    def __hash__(self) -> int:
        """Hash only a few scalar keys, which is enough for equal settings to have equal hashes.

        JAX may hash static arguments, and the default hash would fail on the keys that are lists.
        """
        return hash((self.link, self.M, self.K, self.tau, self.N, self.seed))
