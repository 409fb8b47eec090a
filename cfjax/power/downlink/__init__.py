"""Downlink power control for conjugate beamforming, on plain arrays.

These solvers turn one network's large-scale fading β and channel estimate variances γ into power
control coefficients η. `cfjax.downlink` exports the public ones, and `cfjax.power.rules` connects
them to the pipeline. `cfjax.power.duality` defines the symbols of the duality iterations.

- `heuristics`: uniform and fractional power allocation, which need no optimisation.
- `max_min_control`: max-min SINR. It calls `contaminated`, `orthogonal` or `fixed_power` for the
  paper's problems (41), (42) and (43), or `cone_program` for the paper's own method.
- `certificate`: the final evaluation of a max-min solution, with its optimality gap.
- `target_control`: the minimum total power for target SINRs, based on `conjugate_responses`.
- `local_control`: a distributed protocol that approximates that minimum.
- `sleep`: a greedy search for APs to switch off.
"""
