"""The settings of a run as plain data. `configs/` holds the defaults of the command's keys."""

from dataclasses import dataclass, field
from typing import Any

from cfjax.errors import check_choice

BOLTZMANN = 1.380649e-23  # J/K
SHADOWING_KINDS = ("none", "iid", "correlated", "correlated_devices")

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

    path: str | None = None
    variable: str | None = None
    axes: list[str] | None = None
    decimal: str | None = None


@dataclass
class GainFile(ArrayFile):
    """A user's large-scale gains."""

    unit: str | None = None
    relative_to: str = "nothing"


@dataclass
class PilotSettings(ArrayFile):
    """How pilots are chosen, unless a file holds them."""

    kind: str = "random"
    assignment: str = "random"
    greedy_rounds: int = 20


@dataclass
class UplinkSettings:
    """Options of the uplink schemes."""

    target_rate: float = 0.1
    admission: str = "paper"
    rate_weights: list[float] | None = None
    power_weights: list[float] | None = None
    drop: int = 0
    drop_weight: float = 0.0
    fractional_exponent: float = 0.5
    method: str = "fast"
    tol: float | None = None
    max_iterations: int | None = None


@dataclass
class DownlinkSettings:
    """Options of the downlink schemes."""

    sinr: str = "exact"
    model: str = "fixed_density"
    fractional_exponent: float = 0.5
    method: str = "fast"
    tol: float = 1e-3
    max_iterations: int = 2000


@dataclass
class Settings:
    """Everything that the `cfjax` command takes; see docs/config.md."""

    link: str
    M: int
    K: int
    tau: int
    side_m: float
    networks: int
    schemes: list[str]
    N: int = 1
    wrap: bool = True
    draws: int = 20
    first_network: int = 0
    seed: int = 0
    precision: str = "float64"
    save_inputs: bool = False
    radio: Radio = field(default_factory=Radio)
    propagation: Propagation = field(default_factory=Propagation)
    pilots: PilotSettings = field(default_factory=PilotSettings)
    gains: GainFile = field(default_factory=GainFile)
    ap_positions: ArrayFile = field(default_factory=ArrayFile)
    device_positions: ArrayFile = field(default_factory=ArrayFile)
    uplink: UplinkSettings = field(default_factory=UplinkSettings)
    downlink: DownlinkSettings = field(default_factory=DownlinkSettings)
    catalog: dict[str, Any] = field(default_factory=dict)
    custom: dict[str, Any] = field(default_factory=dict)
    variants: dict[str, Any] = field(default_factory=dict)
    plot: str = "rate"
    out: str | None = None
    overwrite: bool = False
    batch_size: int | None = None
    device: str = "auto"
    gpu_memory_fraction: float | None = None


# Keys that change how or how far a run goes, but not the result of any network.
OPERATIONAL_KEYS = (
    "networks",
    "out",
    "overwrite",
    "batch_size",
    "device",
    "gpu_memory_fraction",
    "plot",
)
