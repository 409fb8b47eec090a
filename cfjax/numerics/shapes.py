"""Array types. M counts APs (antennas, in uplink combining), K devices, tau pilot symbols."""

from jaxtyping import Array, Bool, Complex, Float, Inexact, Int

Links = Float[Array, "M K"]
Channels = Inexact[Array, "M K"]
Draws = Complex[Array, "draws antennas K"]
Pilots = Inexact[Array, "tau K"]
Covariance = Inexact[Array, "M K K"]
Pairs = Inexact[Array, "K K"]
PerDevice = Float[Array, "K"]
PerAp = Float[Array, "M"]
DeviceMask = Bool[Array, "K"]
Scalar = Float[Array, ""]
Flag = Bool[Array, ""]
Integer = Int[Array, ""]

# Arguments that may be Python numbers, and may be traced.
Number = float | Scalar
Count = int | Integer
NumberPerDevice = float | Scalar | PerDevice
