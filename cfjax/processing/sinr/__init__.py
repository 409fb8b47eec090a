"""SINR formulas and combiners on plain arrays.

The modules of `cfjax.processing` apply these formulas to a network and its draws. `cfjax.uplink`
and `cfjax.downlink` export the public ones.

- `centralized_combining`: the instantaneous uplink SINR when all APs serve all devices.
- `clustered`: the same for user-centric clusters and spatial correlation, with the Gram matrices of
  `cluster_grams`.
- `approximations`: random-matrix approximations of the MMSE SINR.
- `control_variate`: a control variate that lowers the Monte Carlo error of uplink rates.
- `mr_bound`: the use-and-then-forget bound of maximum-ratio combining, in closed form.
- `local_combining`: MMSE combining at a single AP.
- `lsfd`: large-scale fading decoding (LSFD), which weights the APs' local outputs.
- `distributed_combining`: the SINR of local combining followed by LSFD.
- `conjugate_beamforming`: the downlink SINR in closed form.
"""
