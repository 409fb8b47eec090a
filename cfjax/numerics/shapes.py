"""Array types. M counts APs (antennas, in uplink combining), K devices, tau pilot symbols."""

from jaxtyping import Array, Bool, Float, Inexact, Int

Links = Float[Array, "M K"]
Channels = Inexact[Array, "M K"]
Parts = Float[Array, "M 2 N K"]  # channels or combiners: real, then imaginary parts
Pilots = Inexact[Array, "tau K"]
Covariance = Inexact[Array, "M K K"]
Matrices = Inexact[Array, "M K N N"]  # one for each link, over the AP's antennas
Steering = Inexact[Array, "M K N"]  # a vector for each link
Samples = Inexact[Array, "_ _ K"]  # [M, samples, K] of one antenna; [draws, M·N, K] of all
Clusters = Bool[Array, "M K"]  # whether the AP serves the device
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
