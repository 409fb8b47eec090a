"""The config sections of the physical model: `radio`, `propagation`, `fading` and `power_model`.

`Radio` and `Propagation` are also public, as the parameters of the functions in `cfjax.network`.
"""

from dataclasses import FrozenInstanceError, dataclass
from typing import Any

from cfjax.errors import check_choice
from cfjax.settings.declaration import (
    ABOVE_0,
    AT_LEAST_1,
    NOT_NEGATIVE,
    PlausibleRange,
    Range,
    UnusedWhen,
    between,
    key,
    run_time,
    up_to,
)

BOLTZMANN = 1.380649e-23  # J/K
SHADOWING_KINDS = ("none", "iid", "correlated", "correlated_devices")
_SHADOWING_PER_AP = {"shadowing": "correlated_devices"}
_SPARSE_CLUTTER = {"clutter_m": 10.0, "clutter_density": 0.2, "clutter_height_m": 2.0}
_DENSE_CLUTTER = {"clutter_m": 2.0, "clutter_density": 0.6, "clutter_height_m": 6.0}
# For each propagation model, the values of the fields of `Propagation` that are left at None.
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
    # The shadowing parameters of the 3GPP models depend on whether a link has a line of sight.
    # They are in `network.tr38901`.
    "3gpp_umi": {"ap_height_m": 10.0} | _SHADOWING_PER_AP,
    "3gpp_uma": {"ap_height_m": 25.0} | _SHADOWING_PER_AP,
    "3gpp_office": {"ap_height_m": 3.0} | _SHADOWING_PER_AP,
    "3gpp_factory_sl": {"ap_height_m": 1.5} | _SHADOWING_PER_AP | _SPARSE_CLUTTER,
    "3gpp_factory_dl": {"ap_height_m": 1.5} | _SHADOWING_PER_AP | _DENSE_CLUTTER,
    "3gpp_factory_sh": {"ap_height_m": 8.0} | _SHADOWING_PER_AP | _SPARSE_CLUTTER,
    "3gpp_factory_dh": {"ap_height_m": 8.0} | _SHADOWING_PER_AP | _DENSE_CLUTTER,
}
_USER_MODEL_DEFAULTS = {"ap_height_m": 15.0}

# The conditions under which some keys have no effect, each with the reason that the warning gives.
GAINS_GIVEN = UnusedWhen(lambda settings: settings.gains_given, "a file gives the gains")
IN_UPLINK = UnusedWhen(lambda settings: settings.link == "uplink", "link=uplink")
IN_DOWNLINK = UnusedWhen(lambda settings: settings.link == "downlink", "link=downlink")
_NO_CONVERTER_BITS = UnusedWhen(
    lambda settings: (
        not (
            settings.hardware.adc_bits if settings.link == "uplink" else settings.hardware.dac_bits
        )
    ),
    "the bits of this link's converters are not set",
)
_NO_ADJUSTABLE_PATH_LOSS = UnusedWhen(
    lambda settings: settings.propagation.model not in ("three_slope", "urban_microcell"),
    "it applies only to propagation.model=three_slope or urban_microcell",
)
_REFERENCE_LOSS_SET = UnusedWhen(
    lambda settings: (
        settings.propagation.reference_loss_db is not None
        and not _NO_ADJUSTABLE_PATH_LOSS.holds(settings)
    ),
    "propagation.reference_loss_db sets the path loss, whatever the carrier frequency",
)
_DOWNLINK_POWER_UNUSED = UnusedWhen(
    lambda settings: (
        settings.link == "uplink"
        and settings.gains.scaling != "downlink_snr"
        and settings.pilots.assignment in ("random", "master")
    ),
    "link=uplink",
)
_NOT_THREE_SLOPE = UnusedWhen(
    lambda settings: settings.propagation.model != "three_slope",
    "it applies only to propagation.model=three_slope",
)
_USER_PROPAGATION = UnusedWhen(
    lambda settings: settings.propagation.model not in MODEL_DEFAULTS,
    "your propagation function computes the gains",
)
_NO_CLUTTER = UnusedWhen(
    lambda settings: (
        "3gpp_factory" not in settings.propagation.model
        or settings.line_of_sight_mode != "by_distance"
    ),
    "it applies only to the 3gpp_factory models, with fading.line_of_sight=by_distance",
)
_LOW_APS = UnusedWhen(
    lambda settings: settings.propagation.model.endswith("l"),
    "it applies only to the factory models with high APs",
)
_NO_SHADOWING = UnusedWhen(
    lambda settings: settings.propagation.shadowing == "none", "propagation.shadowing=none"
)
_UNCORRELATED_SHADOWING = UnusedWhen(
    lambda settings: settings.propagation.shadowing in ("none", "iid"),
    "propagation.shadowing is not correlated",
)
_NO_AP_SHADOWING_TERM = UnusedWhen(
    lambda settings: settings.propagation.shadowing != "correlated",
    "it applies only to propagation.shadowing=correlated",
)
_NO_SCATTERING = UnusedWhen(
    lambda settings: not settings.scattering,
    "it needs fading.correlation=local_scattering and N above 1",
)
_ANGLES_UNUSED = UnusedWhen(
    lambda settings: not settings.uses_angles,
    "it needs N above 1, and local scattering or a line of sight",
)
_NO_LINE_OF_SIGHT = UnusedWhen(lambda settings: not settings.rician, "there is no line of sight")
_LINE_OF_SIGHT_FILE = UnusedWhen(
    lambda settings: settings.line_of_sight.path, "line_of_sight.path gives the Rician factors"
)
_USER_CHANNEL = UnusedWhen(
    lambda settings: settings.channels.kind, "your channel function draws the channels"
)
ONE_ANTENNA = UnusedWhen(
    lambda settings: (
        settings.N == 1 and (settings.correlations.path or settings.fading.correlation != "none")
    ),
    "N=1",
)

# Attributes that the declarations of several keys share.
_KeyAttributes = dict[str, Any]
_MILLIWATTS: _KeyAttributes = {
    "in_variants": True,
    "unit": "mW",
    "within": ABOVE_0,
    "usual": PlausibleRange(1e-4, 1e6, "a transmit power in mW"),
}
_METRES: _KeyAttributes = {
    "unit": "m",
    "within": ABOVE_0,
    "usual": PlausibleRange(0.5, 1e4, "in metres"),
}
_DEGREES: _KeyAttributes = {"unit": "degrees", "within": NOT_NEGATIVE, "idle": (_NO_SCATTERING,)}
_WATTS: _KeyAttributes = {
    "unit": "W",
    "within": NOT_NEGATIVE,
    "usual": PlausibleRange(0, 50, "in W"),
}


def _at_rest_and(condition: UnusedWhen) -> UnusedWhen:
    """Return the condition for a key that the Doppler shift of moving devices also needs."""
    return condition._replace(
        holds=lambda settings: not settings.moving and condition.holds(settings)
    )


@dataclass
class Radio:
    """The carrier, bandwidth, noise and transmit powers. The defaults are the paper's Table I.

    The properties `rho_u`, `rho_p` and `rho_d` are the transmit powers divided by the noise power,
    in linear scale.
    """

    carrier_mhz: float = run_time(
        1900.0,
        "Carrier frequency",
        unit="MHz",
        within=ABOVE_0,
        usual=PlausibleRange(100, 3e5, "in MHz: 3.5 GHz is 3500"),
        idle=(_at_rest_and(GAINS_GIVEN), _at_rest_and(_REFERENCE_LOSS_SET)),
    )
    bandwidth_mhz: float = run_time(
        20.0,
        "Bandwidth",
        unit="MHz",
        within=ABOVE_0,
        usual=PlausibleRange(1e-3, 1e4, "in MHz: 20 MHz is 20"),
    )
    noise_figure_db: float = run_time(
        9.0,
        "Noise figure",
        "the noise power is −91.96 dBm with these defaults",
        unit="dB",
        within=between(0, 100),
        usual=PlausibleRange(0, 30, "the receiver's noise figure, not the noise power"),
    )
    temperature_k: float = run_time(
        290.0,
        "Temperature",
        unit="K",
        within=ABOVE_0,
        usual=PlausibleRange(100, 1e4, "in kelvin: room temperature is 290"),
    )
    coherence_symbols: int = run_time(
        200, "Coherence block", "its length, τ_c", unit="symbols", within=AT_LEAST_1
    )
    uplink_mw: float = run_time(
        20.0, "Uplink data power", "the maximum of each device", **_MILLIWATTS
    )
    pilot_mw: float = run_time(20.0, "Pilot power", **_MILLIWATTS)
    downlink_mw: float = run_time(
        200.0,
        "Downlink power per AP",
        "the maximum, over all its antennas together",
        **_MILLIWATTS,
        idle=(_DOWNLINK_POWER_UNUSED,),
    )

    @property
    def noise_mw(self) -> float:
        """The noise power in mW: bandwidth × Boltzmann's constant × temperature × noise figure."""
        watts = self.bandwidth_mhz * 1e6 * BOLTZMANN * self.temperature_k
        return watts * 1e3 * 10 ** (self.noise_figure_db / 10)

    @property
    def rho_u(self) -> float:
        """A device's maximum uplink data power divided by the noise power, ρ_u."""
        return self.uplink_mw / self.noise_mw

    @property
    def rho_p(self) -> float:
        """A device's pilot power divided by the noise power, ρ_p."""
        return self.pilot_mw / self.noise_mw

    @property
    def rho_d(self) -> float:
        """An AP's maximum downlink power divided by the noise power, ρ_d."""
        return self.downlink_mw / self.noise_mw


@dataclass
class Propagation:
    """The model of large-scale fading: path loss and shadowing.

    A field that is left at None takes the default of the chosen `model`. Use `value` to read a
    field with that default applied.
    """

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
        usual=PlausibleRange(0, 250, "a loss, and so positive"),
        idle=(_NO_ADJUSTABLE_PATH_LOSS,),
        shown="the Hata-COST231 loss at 1 km; 30.5 at 1 m",
    )
    exponent: float | None = run_time(
        None,
        "Path-loss exponent",
        "beyond d1 in `three_slope`, and at all distances in `urban_microcell`",
        within=ABOVE_0,
        usual=PlausibleRange(1, 8, "the exponent: a slope of 37.6 dB per decade is 3.76"),
        idle=(_NO_ADJUSTABLE_PATH_LOSS,),
    )
    near_exponent: float = run_time(
        2.0, "Exponent between d0 and d1", within=NOT_NEGATIVE, idle=(_NOT_THREE_SLOPE,)
    )
    d0_m: float = run_time(10.0, "First break point, d0", **_METRES, idle=(_NOT_THREE_SLOPE,))
    d1_m: float = run_time(50.0, "Second break point, d1", **_METRES, idle=(_NOT_THREE_SLOPE,))
    ap_height_m: float | None = run_time(
        None,
        "AP height",
        unit="m",
        within=ABOVE_0,
        usual=PlausibleRange(0.5, 500, "in metres above the ground"),
    )
    device_height_m: float = run_time(1.65, "Device height", unit="m", within=NOT_NEGATIVE)
    shadowing: str | None = key(
        None, "Shadowing", choices=SHADOWING_KINDS, idle=(_USER_PROPAGATION,)
    )
    shadowing_db: float | None = run_time(
        None,
        "Shadowing's standard deviation",
        unit="dB",
        within=NOT_NEGATIVE,
        usual=PlausibleRange(0, 20, "the standard deviation, not the variance"),
        idle=(_USER_PROPAGATION, _NO_SHADOWING),
    )
    shadow_within_d1: bool = key(
        False,
        "Shadow links within d1 too",
        "otherwise `three_slope` has no shadowing at distances below d1",
        idle=(_NOT_THREE_SLOPE, _NO_SHADOWING),
    )
    decorrelation_m: float | None = run_time(
        None,
        "Decorrelation distance",
        "at which the shadowing's correlation is ½",
        **_METRES,
        idle=(_USER_PROPAGATION, _UNCORRELATED_SHADOWING),
    )
    ap_share: float = run_time(
        0.5,
        "APs' share of the shadowing",
        "the fraction δ of its variance that comes from the AP, under `shadowing=correlated`",
        within=between(0, 1),
        idle=(_NO_AP_SHADOWING_TERM,),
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
        """Return the field `name` or, if it is None, the model's default for it (possibly None)."""
        if "." not in self.model:  # a name with a dot is a user's module.function
            check_choice("propagation.model", self.model, MODEL_DEFAULTS)
        value = getattr(self, name)
        return (
            MODEL_DEFAULTS.get(self.model, _USER_MODEL_DEFAULTS).get(name)
            if value is None
            else value
        )


class _SetOnce:
    """A mixin that forbids assigning to an attribute twice, and so freezes a dataclass.

    Users may modify their own `Radio` and `Propagation`, but a run's settings must not change.
    """

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self):
            raise FrozenInstanceError(f"cannot assign to field {name!r}")
        super().__setattr__(name, value)


class RadioSettings(_SetOnce, Radio):
    """The section `radio`: a frozen `Radio`."""


class PropagationSettings(_SetOnce, Propagation):
    """The section `propagation`: a frozen `Propagation`."""


@dataclass(frozen=True)
class Fading:
    """The section `fading`: spatial correlation and line of sight, where no file gives them."""

    correlation: str = key(
        "none",
        "Correlation of an AP's antennas",
        choices=("none", "local_scattering"),
        idle=(ONE_ANTENNA,),
        older="none",
    )
    azimuth_spread_deg: float = run_time(
        15.0, "Azimuth spread", "the standard deviation of the angle", **_DEGREES, older=15.0
    )
    elevation_spread_deg: float = run_time(15.0, "Elevation spread", **_DEGREES, older=15.0)
    # This is no run-time value, because it sets the number of terms in the series for the
    # correlation matrix.
    antenna_spacing: float = key(
        0.5,
        "Antenna spacing",
        unit="wavelengths",
        within=up_to(20),
        idle=(_ANGLES_UNUSED,),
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
        "of each link with a line of sight, in linear scale",
        within=NOT_NEGATIVE,
        idle=(_NO_LINE_OF_SIGHT, _LINE_OF_SIGHT_FILE),
        shown="from the propagation model",
    )
    phase: str = key(
        "known",
        "Phase of a line of sight",
        choices=("known", "unknown", "fixed"),
        idle=(_NO_LINE_OF_SIGHT, _USER_CHANNEL),
        older="known",
    )


@dataclass(frozen=True)
class PowerModel:
    """The section `power_model`: the power that the hardware consumes, besides what it radiates.

    docs/energy.md describes the model, which gives the total power and the energy efficiency.
    """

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
    converter_fj: float = run_time(
        500.0,
        "Energy of a converter's step",
        "see [hardware](hardware.md#power-consumption)",
        unit="fJ",
        within=NOT_NEGATIVE,
        idle=(_NO_CONVERTER_BITS,),
        older=500.0,
    )
