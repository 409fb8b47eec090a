"""The processing stage: uplink combiners, downlink precoders, and the rates that they achieve.

A scheme pairs a processing with a power rule from `cfjax.power.rules`. `configs/stages.yaml` names
the built-in processings. Each is a `Processing`, returned by a function that takes only its
options.

- `bounds.py` defines `Processing`, and the hardening bound that power rules work on.
- `centralized.py` and `distributed.py` hold the uplink combiners, and `precoding.py` the precoders.
- `teams.py` holds the combiners of groups of APs and of teams, and `group_sums.py` their loops.
- `fronthaul.py` counts what each processing sends between the APs and the centre.
- `random_matrix.py` evaluates MMSE combining by the paper's large-system approximations.
- `any_combiner.py` computes the rate bounds of an arbitrary centralized combiner.
- `local_moments.py`, `link_sums.py` and `joint_lsfd.py` compute the statistics that large-scale
  fading decoding needs.
- `ergodic_rates.py` averages the rates over the fading draws.
- `sinr/` holds the SINR formulas on plain arrays, `data/` the records that the stages exchange, and
  `access/` activity detection and packet error rates.
"""
