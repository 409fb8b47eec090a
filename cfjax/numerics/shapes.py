"""The array types used in annotations, with their shapes.

M is the number of APs, N the number of antennas per AP, K the number of devices, and tau the pilot
length in symbols. In the functions of uplink combining, M counts antennas instead of APs. A link is
a pair of an AP and a device.
"""

from jaxtyping import Array, Bool, Float, Inexact, Int

Links = Float[Array, "M K"]  # one real number per link, such as the large-scale gain β
Channels = Inexact[Array, "M K"]  # one draw of the channels, their estimates or the combiners
Parts = Float[Array, "M 2 N K"]  # channels or combiners; axis 1 is the real and imaginary part
Pilots = Inexact[Array, "tau K"]  # column k is device k's pilot
Covariance = Inexact[Array, "M K K"]  # at each AP, between the devices' channel estimates
Matrices = Inexact[Array, "M K N N"]  # one matrix per link, such as its spatial correlation
Steering = Inexact[Array, "M K N"]  # one vector per link, such as its line-of-sight component
# Many draws: [M, samples, K] if a sample is one antenna's draw, or [draws, M·N, K] otherwise.
Samples = Inexact[Array, "_ _ K"]
Clusters = Bool[Array, "M K"]  # whether AP m serves device k
Pairs = Inexact[Array, "K K"]  # one number per pair of devices
PerDevice = Float[Array, "K"]
PerAp = Float[Array, "M"]
DeviceMask = Bool[Array, "K"]
Scalar = Float[Array, ""]
Flag = Bool[Array, ""]
Integer = Int[Array, ""]

# Arguments that may be either Python numbers or JAX arrays, including traced ones.
Number = float | Scalar
Count = int | Integer
NumberPerDevice = float | Scalar | PerDevice
