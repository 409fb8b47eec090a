"""The keys of `cfjax`."""

from dataclasses import dataclass
from typing import Any

from cfjax.settings.access import AccessSettings, PacketSettings
from cfjax.settings.declaration import (
    ABOVE_0,
    AT_LEAST_1,
    NOT_NEGATIVE,
    REQUIRED,
    Idle,
    Role,
    Usual,
    between,
    key,
    operational,
    run_time,
    section,
    up_to,
)
from cfjax.settings.inputs import (
    ArrayFile,
    ChannelSettings,
    ClusterSettings,
    CorrelationFile,
    GainFile,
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

MOST_NETWORKS = 2**31  # of a run

_ALL_PLACED = Idle(
    lambda s: s.ap_positions.path and s.device_positions.path and not s.wrap,
    "files give all positions",
)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A run's keys, each under its own name, as in `settings.radio.uplink_mw`."""

    link: str = key(REQUIRED, "Link", choices=("uplink", "downlink"), in_variants=True)
    M: int = key(
        REQUIRED, "Number of APs, M", within=AT_LEAST_1, in_variants=True, shown="160; downlink 64"
    )
    K: int = key(REQUIRED, "Number of devices, K", within=AT_LEAST_1, shown="40; downlink 16")
    tau: int = key(
        REQUIRED, "Pilot length, τ", unit="symbols", within=AT_LEAST_1, shown="40; downlink 16"
    )
    N: int = key(
        1, "Antennas per AP, N", "the power limit is per AP", within=AT_LEAST_1, in_variants=True
    )
    side_m: float = run_time(
        REQUIRED,
        "Side of the square",
        unit="m",
        within=ABOVE_0,
        usual=Usual(5, 1e5, "in metres: 1 km is 1000"),
        idle=(GAINS_GIVEN, _ALL_PLACED),
        in_variants=True,
        shown="1000; downlink 173.205",
    )
    origin_m: list[float] | None = run_time(
        None,
        "X and y of the square's lower left corner",
        "for a [position file](inputs.md#sizes) with other coordinates",
        unit="m",
        length=2,
        idle=(GAINS_GIVEN, _ALL_PLACED),
        shown="`[0,0]`",
    )
    wrap: bool = key(True, "Measure distances on a torus", idle=(GAINS_GIVEN,), in_variants=True)
    ap_layout: str = key(
        "random",
        "Layout of the APs",
        "a grid needs a square number",
        choices=("random", "grid"),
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
    networks: int = operational(1000, "Random networks", within=AT_LEAST_1)
    first_network: int = run_time(
        0, "First network", "to [split a run](running.md#several-machines)", within=NOT_NEGATIVE
    )
    draws: int = key(
        20,
        "Small-scale draws a network",
        "conjugate beamforming and the MR bounds are in closed form and need none",
        within=AT_LEAST_1,
        shown="20, or all of `channels.path`",
    )
    variance_reduction: bool | None = key(
        None,
        "Variance reduction",
        "a [control variate and stratified draws](sampling.md). `false` takes plain means",
        older=False,
        shown="on, or as the stored run",
    )
    fresh_draws: bool = key(
        False,
        "Fresh draws",
        "judge [fitted powers](sampling.md#fitted-powers) on other draws than they were fitted to",
        older=False,
    )
    seed: int = run_time(0, "Seed", within=between(0, 2**32 - 1))
    precision: str = key("float64", "Precision", choices=("float64", "float32"))
    save_inputs: bool = key(
        False,
        "Store the inputs",
        "gains, pilots, positions, correlations and clusters. Also draw a map of the powers",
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
        "by their [names](#scheme-names). Ratios are to the first",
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
    gains: GainFile = section(GainFile)
    ap_positions: PositionFile = section(PositionFile)
    device_positions: PositionFile = section(PositionFile)
    uplink: UplinkSettings = section(UplinkSettings, idle=(IN_DOWNLINK,), in_variants=True)
    downlink: DownlinkSettings = section(DownlinkSettings, idle=(IN_UPLINK,), in_variants=True)
    access: AccessSettings = section(AccessSettings)
    packet: PacketSettings = section(PacketSettings)
    coverage: Coverage = section(Coverage)
    power_model: PowerModel = section(PowerModel)
    catalog: dict[str, Any] = key(
        {},
        "Named schemes",
        "each one's function, `label` and options",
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
        "stored together. See [your own preset](#your-own-preset)",
        role=Role.SCHEMES,
    )
    out: str | None = operational(
        None,
        "Folder of the results",
        "[the same `out` resumes](running.md)",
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
        False, "Typeset labels", "what is between `$` signs is otherwise plain text"
    )
    batch_size: int | None = operational(
        None,
        "Networks between checkpoints",
        "lowered if it does not fit",
        within=AT_LEAST_1,
        shown="from memory and time",
    )
    device: str = operational("auto", "Device", choices=("auto", "cpu", "gpu"))
    gpu_memory_fraction: float | None = operational(
        None,
        "Share of each GPU that this job takes",
        within=up_to(1),
        idle=(Idle(lambda s: s.device == "cpu", "device=cpu"),),
        shown="JAX's 0.75",
    )

    @property
    def correlated(self) -> bool:
        """Whether an AP's antennas fade together. A single antenna has none to fade with."""
        given = self.correlations.path or self.channels.path
        return self.N > 1 and bool(given or self.fading.correlation != "none")

    @property
    def scattering(self) -> bool:
        """Whether the correlation comes from the angles between APs and devices."""
        return self.correlated and not (self.correlations.path or self.channels.path)

    @property
    def gains_given(self) -> bool:
        """Whether a file gives the gains, so that there are no positions."""
        return bool(self.gains.path or self.channels.path)

    @property
    def wrap_m(self) -> float | None:
        """The side of the torus, if the square wraps."""
        return self.side_m if self.wrap else None

    @property
    def sight(self) -> str:
        """`fading.line_of_sight`, or the propagation model's own."""
        own = self.propagation.model.startswith("3gpp_") and not self.gains_given
        return self.fading.line_of_sight or ("by_distance" if own else "none")

    @property
    def rician(self) -> bool:
        """Whether any link may have a line of sight."""
        return bool(self.line_of_sight.path) or self.sight != "none"

    @property
    def channel(self) -> str:
        """ "file", "function", "rayleigh", or the phase of a Rician channel."""
        if self.channels.path or self.channels.kind:
            return "file" if self.channels.path else "function"
        return self.fading.phase if self.rician else "rayleigh"

    @property
    def uses_angles(self) -> bool:
        """Whether the directions from APs to devices matter."""
        steered = self.N > 1 and self.sight != "none" and not self.line_of_sight.path
        return self.scattering or steered

    @property
    def uses_positions(self) -> bool:
        """Whether they matter for more than the gains."""
        return self.scattering or self.sight != "none" or bool(self.channels.kind)

    @property
    def uses_heights(self) -> bool:
        """Whether the heights of single APs and devices matter."""
        return self.propagation.model != "three_slope" or self.uses_positions

    @property
    def draws_needed(self) -> int:
        """With the fresh ones."""
        return self.draws * (1 + self.fresh_draws)

    @property
    def clustered(self) -> bool:
        """Whether a device may be served by only some APs."""
        return bool(self.clusters.path or self.clusters.kind != "all")

    def __hash__(self) -> int:
        """JAX may hash what is static, and lists have no hash. Equal settings have equal sizes."""
        return hash((self.link, self.M, self.K, self.tau, self.N, self.seed))
