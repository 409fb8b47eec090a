"""Power control for any combiner or precoder, given the coefficients of its SINR.

With the combiners or precoders fixed, the hardening bound has one of two forms. `Coefficients`
has one power per device, as in the uplink and the centralized downlink. `LinkCoefficients` has one
power per link between an AP and a device, as in the distributed downlink.

- `solvers`: the public functions, which choose a solver by the form of the coefficients.
- `results`: their result types, and the checks of the final powers.
- `per_device_max_min` and `per_link_max_min`: max-min SINR, with an upper bound on the optimum.
- `joint_max_min`: max-min SINR over the powers and the combiners or precoders together.
- `per_device_utility` and `per_link_utility`: maximisation of the sum rate or of proportional
  fairness. `utilities` defines these objectives.
- `least_power`: the minimum total power for target SINRs.
- `efficiency`: maximisation of the energy efficiency.
"""
