"""Uplink power control on plain arrays.

`cfjax.uplink` exports the main functions, and `cfjax.power.rules.uplink` applies them to a network.

- `max_min_control.py` has max-min control, the paper's Algorithms 1 and 2.
- `target_control.py` has control for a target SINR, Algorithms 3 and 4, and `admission.py` chooses
  which devices to drop if the targets are infeasible.
- `paper_algorithms.py` has the four iterations as the paper prints them, without acceleration.
- `sinr_models.py` has the SINR models on which they all iterate, and `results.py` their result.
- `clustered_control.py`, `fixed_receiver.py` and `mr_max_min.py` apply the same iterations to
  clusters and correlated fading, to a hardening bound, and to maximum-ratio combining.
- `fractional_power.py` and `open_loop.py` have heuristics that need only the large-scale gains.
"""
