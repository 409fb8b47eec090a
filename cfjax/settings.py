"""The settings of a run as plain data. `configs/` holds the defaults of the command's keys."""

from dataclasses import dataclass
from typing import Any

from cfjax.errors import check_choice

BOLTZMANN = 1.380649e-23  # J/K
SHADOWING_KINDS = ("none", "iid", "correlated", "correlated_devices")
BOUNDS = {"uplink": ("standard", "hardening", "genie"), "downlink": ("hardening", "genie")}
DECODINGS = ("optimal", "near_optimal", "none")

_MODEL_DEFAULTS: dict[str, dict[str, Any]] = {
    "three_slope": {
        "exponent": 3.5,
        "ap_height_m": 15.0,
        "shadowing": "iid",
        "shadowing_db": 8.0,
        "decorrelation_m": 100.0,
    },
    "urban_microcell": {
        "reference_loss_db": 30.5,
        "exponent": 3.67,
        "ap_height_m": 11.65,
        "shadowing": "correlated_devices",
        "shadowing_db": 4.0,
        "decorrelation_m": 9.0,
    },
}


@dataclass
class Radio:
    """Table I of the paper. Each `rho` is a power over the noise power."""

    carrier_mhz: float = 1900.0
    bandwidth_mhz: float = 20.0
    noise_figure_db: float = 9.0
    temperature_k: float = 290.0
    coherence_symbols: int = 200
    uplink_mw: float = 20.0
    pilot_mw: float = 20.0
    downlink_mw: float = 200.0

    @property
    def noise_mw(self) -> float:
        """Bandwidth × k_B × temperature × noise figure."""
        watts = self.bandwidth_mhz * 1e6 * BOLTZMANN * self.temperature_k
        return watts * 1e3 * 10 ** (self.noise_figure_db / 10)

    @property
    def rho_u(self) -> float:
        """Uplink data."""
        return self.uplink_mw / self.noise_mw

    @property
    def rho_p(self) -> float:
        """Pilots."""
        return self.pilot_mw / self.noise_mw

    @property
    def rho_d(self) -> float:
        """Downlink data."""
        return self.downlink_mw / self.noise_mw


@dataclass
class Propagation:
    """Path loss and shadowing. A field left at None takes its model's value."""

    model: str = "three_slope"
    reference_loss_db: float | None = None
    exponent: float | None = None
    near_exponent: float = 2.0
    d0_m: float = 10.0
    d1_m: float = 50.0
    ap_height_m: float | None = None
    device_height_m: float = 1.65
    shadowing: str | None = None
    shadowing_db: float | None = None
    shadow_within_d1: bool = False
    decorrelation_m: float | None = None
    ap_share: float = 0.5

    def value(self, name: str) -> Any:
        """Return a field, or the model's value for it."""
        check_choice("propagation.model", self.model, _MODEL_DEFAULTS)
        given = getattr(self, name)
        return _MODEL_DEFAULTS[self.model].get(name) if given is None else given


@dataclass
class ArrayFile:
    """Where an array is stored."""

    path: str | None
    variable: str | None
    axes: list[str] | None
    decimal: str | None
    columns: list[str] | None
    header: bool | None


@dataclass
class PositionFile(ArrayFile):
    """A user's APs or devices."""

    unit: str | None
    rows: list[str] | None


@dataclass
class GainFile(ArrayFile):
    """A user's large-scale gains."""

    unit: str | None
    scaling: str
    no_link: list[str] | None
    sent_dbm: float | None


@dataclass
class PilotSettings(ArrayFile):
    """How pilots are chosen, unless a file holds them."""

    kind: str
    assignment: str
    greedy_rounds: int


@dataclass
class Fading:
    """Spatial correlation, unless a file holds it."""

    correlation: str
    azimuth_spread_deg: float
    elevation_spread_deg: float
    antenna_spacing: float


@dataclass
class ClusterSettings(ArrayFile):
    """Which APs serve which devices, unless a file says."""

    kind: str
    count: int | None


@dataclass
class UplinkSettings:
    """Options of the uplink schemes."""

    target_rate: float
    admission: str
    rate_weights: list[float] | None
    power_weights: list[float] | None
    drop: int
    drop_weight: float
    fractional_exponent: float
    method: str
    tol: float | None
    max_iterations: int | None
    bound: str | None
    decoding: str | None


@dataclass
class DownlinkSettings:
    """Options of the downlink schemes."""

    sinr: str
    model: str
    fractional_exponent: float
    method: str
    tol: float
    max_iterations: int
    bound: str | None
    centralized_exponent: float
    share_exponent: float
    rate_weights: list[float] | None
    target_rate: float
    local_devices: int
    local_rounds: int


@dataclass
class PowerModel:
    """What the hardware draws, beside the power that it radiates."""

    ap_efficiency: float
    antenna_w: float
    fronthaul_w: float
    traffic_w_per_gbit_s: float
    sleep_w: float
    device_efficiency: float
    device_w: float


@dataclass
class Settings:
    """The keys of `cfjax`; see docs/config.md."""

    link: str
    M: int
    K: int
    tau: int
    N: int
    side_m: float
    wrap: bool
    ap_layout: str
    networks: int
    first_network: int
    draws: int
    seed: int
    precision: str
    save_inputs: bool
    save_link_powers: bool
    schemes: list[str]
    radio: Radio
    propagation: Propagation
    fading: Fading
    correlations: ArrayFile
    pilots: PilotSettings
    clusters: ClusterSettings
    gains: GainFile
    ap_positions: PositionFile
    device_positions: PositionFile
    uplink: UplinkSettings
    downlink: DownlinkSettings
    power_model: PowerModel
    catalog: dict[str, Any]
    custom: dict[str, Any]
    combiners: dict[str, Any]
    precoders: dict[str, Any]
    variants: dict[str, Any]
    out: str | None
    overwrite: bool
    math_labels: bool
    batch_size: int | None
    device: str
    gpu_memory_fraction: float | None
    variance_reduction: bool | None
    fresh_draws: bool
    origin_m: list[float] | None
    dry_run: bool

    @property
    def correlated(self) -> bool:
        """Whether an AP's antennas fade together. A single antenna has none to fade with."""
        return self.N > 1 and bool(self.correlations.path or self.fading.correlation != "none")

    @property
    def scattering(self) -> bool:
        """Whether the correlation comes from the angles between APs and devices."""
        return self.correlated and not self.correlations.path

    @property
    def clustered(self) -> bool:
        """Whether a device may be served by only some APs."""
        return bool(self.clusters.path or self.clusters.kind != "all")


@dataclass
class FitSettings:
    """Fitting the predictor to optimal AP powers."""

    optimizer: str
    steps: int | None
    learning_rate: float


@dataclass
class FineTuneSettings:
    """Raising the worst rate through problem (43)."""

    method: str
    networks: int
    steps: int | None
    batch: int | None
    learning_rate: float | None


@dataclass
class TrainSettings:
    """The keys of `cfjax-train`; see docs/learning.md."""

    M: int
    K: int
    tau: int
    areas_km2: list[float]
    wrap: bool
    samples: int
    validation_networks: int
    inputs: int
    hidden: list[int]
    seed: int
    fit: FitSettings
    fine_tune: FineTuneSettings
    radio: Radio
    propagation: Propagation
    out: str | None
    overwrite: bool


# Keys that change how or how far a run goes, but not the result of any network.
OPERATIONAL_KEYS = (
    "networks",
    "out",
    "overwrite",
    "batch_size",
    "device",
    "gpu_memory_fraction",
    "math_labels",
    "dry_run",
)
# Sections whose keys the user names.
OPEN_SECTIONS = ("catalog.", "custom.", "combiners.", "precoders.", "variants.")
# A stored run lacks the keys that came after it. Each is listed here with the value at which it
# changes nothing, unless that is null.
LATER_KEYS: dict[str, Any] = {
    "save_link_powers": False,
    "ap_layout": "random",
    "fading.correlation": "none",
    "fading.azimuth_spread_deg": 15.0,
    "fading.elevation_spread_deg": 15.0,
    "fading.antenna_spacing": 0.5,
    "clusters.kind": "all",
    "downlink.centralized_exponent": -0.5,
    "downlink.share_exponent": 0.5,
    "downlink.target_rate": 1.0,
    "downlink.local_devices": 32,
    "downlink.local_rounds": 100,
    "power_model.ap_efficiency": 0.4,
    "power_model.antenna_w": 0.2,
    "power_model.fronthaul_w": 0.825,
    "power_model.traffic_w_per_gbit_s": 0.25,
    "power_model.sleep_w": 0.0,
    "power_model.device_efficiency": 0.4,
    "power_model.device_w": 0.1,
    "variance_reduction": False,
    "fresh_draws": False,
}
# A stored run may have a scheme under the label that it had then.
_EARLIER_LABELS = {
    "Full power": "MMSE, full power",
    "Fractional control": "MMSE, fractional",
    "Max-min, exact (Alg. 1)": "MMSE, max-min in each draw",
    "Max-min, RM (Alg. 2)": "MMSE, max-min by statistics",
    "Target rate, exact (Alg. 3)": "MMSE, target rate in each draw",
    "Target rate, RM (Alg. 4)": "MMSE, target rate by statistics",
    "Max-min optimum of (42)": "Max-min optimum, ignoring contamination",
    "Max-min optimum of (41)": "Max-min optimum",
}


def flatten(config: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Turn nested keys into dotted ones."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, dict):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def with_later_keys(flat: dict[str, Any]) -> dict[str, Any]:
    """Fill in the dotted keys that a run of an earlier release lacks, and update its labels."""
    labels = [key for key in flat if key.startswith("catalog.") and key.endswith(".label")]
    flat = flat | {key: _EARLIER_LABELS.get(str(flat[key]), flat[key]) for key in labels}
    return flat | {key: value for key, value in LATER_KEYS.items() if key not in flat}
