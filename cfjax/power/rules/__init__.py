"""The built-in power rules, which make up the power control stage of the pipeline.

A rule takes a network, and the processing's SINR `coefficients` if it needs them, and returns an
`Outcome` with the powers η. `configs/stages.yaml` and `configs/catalog.yaml` name the rules and set
their options. The `@rule` decorator declares what a rule requires of the channel.

- `uplink.py` has the uplink heuristics and the paper's Algorithms 1–4.
- `downlink.py` has the rules for distributed precoders, and `centralized_downlink.py` the
  heuristics for centralized ones.
- `optimisers.py` has max-min, sum-rate and proportional-fair control for any processing.
- `least_power.py` has the downlink rules that meet a target rate with little power.
- `efficiency.py` has the rule that maximises energy efficiency.
"""
