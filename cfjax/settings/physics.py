"""The keys of the radio, the propagation, the fading and the hardware."""

from dataclasses import FrozenInstanceError, dataclass
from typing import Any

from cfjax.errors import check_choice
from cfjax.settings.declaration import (
    ABOVE_0,
    AT_LEAST_1,
    NOT_NEGATIVE,
    Idle,
    Range,
    Usual,
    between,
    key,
    run_time,
    up_to,
)

BOLTZMANN = 1.380649e-23  # J/K
SHADOWING_KINDS = ("none", "iid", "correlated", "correlated_devices")
_BY_AP = {"shadowing": "correlated_devices"}
_SPARSE = {"clutter_m": 10.0, "clutter_density": 0.2, "clutter_height_m": 2.0}
_DENSE = {"clutter_m": 2.0, "clutter_density": 0.6, "clutter_height_m": 6.0}
MODEL_DEFAULTS: dict[str, dict[str, Any]] = {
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
    # Their shadowing depends on the line of sight, and is in `network.tr38901`.
    "3gpp_umi": {"ap_height_m": 10.0} | _BY_AP,
    "3gpp_uma": {"ap_height_m": 25.0} | _BY_AP,
    "3gpp_office": {"ap_height_m": 3.0} | _BY_AP,
    "3gpp_factory_sl": {"ap_height_m": 1.5} | _BY_AP | _SPARSE,
    "3gpp_factory_dl": {"ap_height_m": 1.5} | _BY_AP | _DENSE,
    "3gpp_factory_sh": {"ap_height_m": 8.0} | _BY_AP | _SPARSE,
    "3gpp_factory_dh": {"ap_height_m": 8.0} | _BY_AP | _DENSE,
}
_OF_A_FUNCTION = {"ap_height_m": 15.0}

GAINS_GIVEN = Idle(lambda s: s.gains_given, "a file gives the gains")
IN_UPLINK = Idle(lambda s: s.link == "uplink", "link=uplink")
IN_DOWNLINK = Idle(lambda s: s.link == "downlink", "link=downlink")
_OWN_LAW = Idle(
    lambda s: s.propagation.model not in ("three_slope", "urban_microcell"),
    "it belongs to propagation.model=three_slope or urban_microcell",
)
_LOSS_GIVEN = Idle(
    lambda s: s.propagation.reference_loss_db is not None and not _OWN_LAW.holds(s),
    "the loss is propagation.reference_loss_db at any carrier",
)
_NO_USE_FOR_RHO_D = Idle(
    lambda s: (
        s.link == "uplink"
        and s.gains.scaling != "downlink_snr"
        and s.pilots.assignment in ("random", "master")
    ),
    "link=uplink",
)
_OTHER_MODEL = Idle(
    lambda s: s.propagation.model != "three_slope", "it belongs to propagation.model=three_slope"
)
_OWN_FUNCTION = Idle(
    lambda s: s.propagation.model not in MODEL_DEFAULTS, "your propagation function makes the gains"
)
_NO_CLUTTER = Idle(
    lambda s: "3gpp_factory" not in s.propagation.model or s.sight != "by_distance",
    "it belongs to the factories' fading.line_of_sight=by_distance",
)
_LOW_APS = Idle(
    lambda s: s.propagation.model.endswith("l"), "it belongs to the factories with high APs"
)
_NO_SHADOWING = Idle(lambda s: s.propagation.shadowing == "none", "propagation.shadowing=none")
_WHITE_SHADOWING = Idle(
    lambda s: s.propagation.shadowing in ("none", "iid"), "propagation.shadowing is not correlated"
)
_NO_AP_PART = Idle(
    lambda s: s.propagation.shadowing != "correlated",
    "it belongs to propagation.shadowing=correlated",
)
_NO_SCATTERING = Idle(
    lambda s: not s.scattering, "it needs fading.correlation=local_scattering and N above 1"
)
_NO_ARRAY = Idle(
    lambda s: not s.uses_angles, "it needs N above 1, and local scattering or a line of sight"
)
_NO_SIGHT = Idle(lambda s: not s.rician, "there is no line of sight")
_SIGHT_GIVEN = Idle(lambda s: s.line_of_sight.path, "line_of_sight.path gives the factors")
_OWN_CHANNEL = Idle(lambda s: s.channels.kind, "your channel function makes the draws")
ONE_ANTENNA = Idle(
    lambda s: s.N == 1 and (s.correlations.path or s.fading.correlation != "none"), "N=1"
)

_Facts = dict[str, Any]
_MILLIWATTS: _Facts = {
    "in_variants": True,
    "unit": "mW",
    "within": ABOVE_0,
    "usual": Usual(1e-4, 1e6, "a transmit power in mW"),
}
_METRES: _Facts = {"unit": "m", "within": ABOVE_0, "usual": Usual(0.5, 1e4, "in metres")}
_DEGREES: _Facts = {"unit": "degrees", "within": NOT_NEGATIVE, "idle": (_NO_SCATTERING,)}
_WATTS: _Facts = {"unit": "W", "within": NOT_NEGATIVE, "usual": Usual(0, 50, "in W")}


@dataclass
class Radio:
    """Table I of the paper. Each `rho` is a power over the noise power."""

    carrier_mhz: float = run_time(
        1900.0,
        "Carrier frequency",
        unit="MHz",
        within=ABOVE_0,
        usual=Usual(100, 3e5, "in MHz: 3.5 GHz is 3500"),
        idle=(GAINS_GIVEN, _LOSS_GIVEN),
    )
    bandwidth_mhz: float = run_time(
        20.0,
        "Bandwidth",
        unit="MHz",
        within=ABOVE_0,
        usual=Usual(1e-3, 1e4, "in MHz: 20 MHz is 20"),
    )
    noise_figure_db: float = run_time(
        9.0,
        "Noise figure",
        "the noise is −91.96 dBm with these defaults",
        unit="dB",
        within=between(0, 100),
        usual=Usual(0, 30, "the receiver's noise figure, not the noise power"),
    )
    temperature_k: float = run_time(
        290.0,
        "Temperature",
        unit="K",
        within=ABOVE_0,
        usual=Usual(100, 1e4, "in kelvin: room temperature is 290"),
    )
    coherence_symbols: int = run_time(
        200, "Coherence block", "τ_c", unit="symbols", within=AT_LEAST_1
    )
    uplink_mw: float = run_time(20.0, "Uplink data power", "at most", **_MILLIWATTS)
    pilot_mw: float = run_time(20.0, "Pilot power", **_MILLIWATTS)
    downlink_mw: float = run_time(
        200.0, "Downlink power per AP", "at most", **_MILLIWATTS, idle=(_NO_USE_FOR_RHO_D,)
    )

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

    model: str = key(
        "three_slope",
        "Propagation model",
        "see [methods](methods.md#propagation) and [channels](channels.md#tr-38901)",
        choices=tuple(MODEL_DEFAULTS),
        function=True,
    )
    reference_loss_db: float | None = run_time(
        None,
        "Reference loss",
        unit="dB",
        usual=Usual(0, 250, "a loss, and so positive"),
        idle=(_OWN_LAW,),
        shown="Hata's L at 1 km; 30.5 at 1 m",
    )
    exponent: float | None = run_time(
        None,
        "Path-loss exponent",
        "beyond d1, or everywhere",
        within=ABOVE_0,
        usual=Usual(1, 8, "the exponent: a slope of 37.6 dB a decade is 3.76"),
        idle=(_OWN_LAW,),
    )
    near_exponent: float = run_time(
        2.0, "Exponent between d0 and d1", within=NOT_NEGATIVE, idle=(_OTHER_MODEL,)
    )
    d0_m: float = run_time(10.0, "First break point, d0", **_METRES, idle=(_OTHER_MODEL,))
    d1_m: float = run_time(50.0, "Second break point, d1", **_METRES, idle=(_OTHER_MODEL,))
    ap_height_m: float | None = run_time(
        None,
        "AP height",
        unit="m",
        within=ABOVE_0,
        usual=Usual(0.5, 500, "in metres above the ground"),
    )
    device_height_m: float = run_time(1.65, "Device height", unit="m", within=NOT_NEGATIVE)
    shadowing: str | None = key(None, "Shadowing", choices=SHADOWING_KINDS, idle=(_OWN_FUNCTION,))
    shadowing_db: float | None = run_time(
        None,
        "Shadowing's standard deviation",
        unit="dB",
        within=NOT_NEGATIVE,
        usual=Usual(0, 20, "the standard deviation, not the variance"),
        idle=(_OWN_FUNCTION, _NO_SHADOWING),
    )
    shadow_within_d1: bool = key(
        False, "Shadow links within d1 too", idle=(_OTHER_MODEL, _NO_SHADOWING)
    )
    decorrelation_m: float | None = run_time(
        None,
        "Decorrelation distance",
        "at which the correlation is ½",
        **_METRES,
        idle=(_OWN_FUNCTION, _WHITE_SHADOWING),
    )
    ap_share: float = run_time(
        0.5,
        "APs' share of the shadowing",
        "δ of `correlated`",
        within=between(0, 1),
        idle=(_NO_AP_PART,),
    )
    clutter_m: float | None = run_time(
        None,
        "Size of a factory's clutter",
        unit="m",
        within=ABOVE_0,
        idle=(_NO_CLUTTER,),
        shown="10 if sparse, 2 if dense",
    )
    clutter_density: float | None = run_time(
        None,
        "Share of the floor under clutter",
        within=Range("0 or more and below 1", lambda value: 0 <= value < 1),
        idle=(_NO_CLUTTER,),
        shown="0.2 if sparse, 0.6 if dense",
    )
    clutter_height_m: float | None = run_time(
        None,
        "Height of the clutter",
        unit="m",
        within=NOT_NEGATIVE,
        idle=(_NO_CLUTTER, _LOW_APS),
        shown="2 if sparse, 6 if dense",
    )

    def value(self, name: str) -> Any:
        """Return a field, or the model's value for it."""
        if "." not in self.model:  # else it names a user's function
            check_choice("propagation.model", self.model, MODEL_DEFAULTS)
        given = getattr(self, name)
        return MODEL_DEFAULTS.get(self.model, _OF_A_FUNCTION).get(name) if given is None else given


class _SetOnce:
    """Freezes a run's copy of a public class, whose own instances users may change."""

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self):
            raise FrozenInstanceError(f"cannot assign to field {name!r}")
        super().__setattr__(name, value)


class RadioSettings(_SetOnce, Radio):
    """A run's `Radio`."""


class PropagationSettings(_SetOnce, Propagation):
    """A run's `Propagation`."""


@dataclass(frozen=True)
class Fading:
    """Spatial correlation and the line of sight, unless files hold them."""

    correlation: str = key(
        "none",
        "Correlation of an AP's antennas",
        choices=("none", "local_scattering"),
        idle=(ONE_ANTENNA,),
        older="none",
    )
    azimuth_spread_deg: float = run_time(
        15.0, "Azimuth spread", "a standard deviation", **_DEGREES, older=15.0
    )
    elevation_spread_deg: float = run_time(15.0, "Elevation spread", **_DEGREES, older=15.0)
    # It sets the length of a series, and so compiles.
    antenna_spacing: float = key(
        0.5,
        "Antenna spacing",
        unit="wavelengths",
        within=up_to(20),
        idle=(_NO_ARRAY,),
        older=0.5,
    )
    line_of_sight: str | None = key(
        None,
        "Which links have a line of sight",
        "see [channels](channels.md#line-of-sight)",
        choices=("none", "always", "by_distance"),
        shown="`by_distance` in the 3GPP models, else `none`",
    )
    rician_factor: float | None = run_time(
        None,
        "Rician factor, κ",
        "of each link with a line of sight. It is linear",
        within=NOT_NEGATIVE,
        idle=(_NO_SIGHT, _SIGHT_GIVEN),
        shown="the model's",
    )
    phase: str = key(
        "known",
        "Phase of a line of sight",
        choices=("known", "unknown", "fixed"),
        idle=(_NO_SIGHT, _OWN_CHANNEL),
        older="known",
    )


@dataclass(frozen=True)
class PowerModel:
    """What the hardware draws, beside the power that it radiates."""

    ap_efficiency: float = run_time(
        0.4, "Efficiency of an AP's amplifier", within=up_to(1), idle=(IN_UPLINK,), older=0.4
    )
    antenna_w: float = run_time(0.2, "Circuits of an AP's antenna", **_WATTS, older=0.2)
    fronthaul_w: float = run_time(0.825, "Fixed fronthaul power per AP", **_WATTS, older=0.825)
    traffic_w_per_gbit_s: float = run_time(
        0.25, "Fronthaul power for traffic", unit="W per Gbit/s", within=NOT_NEGATIVE, older=0.25
    )
    sleep_w: float = run_time(
        0.0, "Power of a sleeping AP", unit="W", within=NOT_NEGATIVE, idle=(IN_UPLINK,), older=0.0
    )
    device_efficiency: float = run_time(
        0.4, "Efficiency of a device's amplifier", within=up_to(1), idle=(IN_DOWNLINK,), older=0.4
    )
    device_w: float = run_time(
        0.1, "Circuits of a device", **_WATTS, idle=(IN_DOWNLINK,), older=0.1
    )
