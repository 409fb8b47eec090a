"""The pipeline that simulates one network, written as pure functions. This package is not public.

`cfjax.experiment.engine` batches and compiles these functions for a run, and `cfjax.Scenario` lets
a user call them directly. Read the two halves of the pipeline first.

- `network_pipeline` builds the network that all schemes share: gains, pilots and channel estimates.
- `scheme_pipeline` runs each scheme on that network: processing, power control and rates.
- `stages` holds the single steps that those two call.
- `job` and `scheme` hold the records that say what is to be simulated.
- `user_code` calls the functions that users supply, and `return_checks` checks what they return.
"""
