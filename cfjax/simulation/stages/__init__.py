"""The stages of the pipeline, through which one network passes. This package is not public.

Each stage is a set of pure functions on the records of `cfjax.processing.data`. A stage sees the
results of the earlier stages, but not which functions produced them.

`network_pipeline` calls these, in order:

- `site` draws the positions and large-scale gains. Under grant-free access, `population` does so
  for all devices that may be active, and picks those that are.
- `fading` sets up the model of the small-scale fading.
- `pilots` gives each device a pilot.
- `clusters` decides which APs serve which devices, and `groups` which APs share a processor.
- `pilot_power` chooses the pilot powers, if they are not all at the maximum.
- `estimation` sets up channel estimation, and builds the `Uplink` or `Downlink`.
- `detection` decides which devices are active, under grant-free access only.

`scheme_pipeline` then calls these for each scheme:

- `hardware` adds the impairments of the radios and the fronthaul, and `aging` those of motion.
- `processing` builds the combiners or precoders. `locality` checks a user's distributed ones.
- `power_control` runs the power rule.
- `evaluation` computes the rates. Under grant-free access, `grant_free` does so instead.
- `packets` computes the error probability of short packets, if the run asks for it.
  `reliability` refines it by importance sampling, and compares it with a target.
- `recording` computes the datasets of the result file.

Finally, `user_metrics` computes the user's own figures of merit from each scheme's results.
"""
