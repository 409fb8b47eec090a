"""Everything that drives the pipeline of `cfjax.simulation` on a user's behalf.

- `setup` turns config keys, input files and users' functions into a checked job.
- `engine` compiles a job and runs its networks in batches on the CPU or on GPUs.
- `running` runs a job with progress messages and checkpoints, and provides `cfjax.run`.
- `scenario` provides `cfjax.Scenario`, which draws and evaluates one network at a time.
- `training` trains learned power control, for `cfjax.train` and `cfjax-train`.
- `commands` holds the commands `cfjax`, `cfjax-report` and `cfjax-train`.
- `selftest` holds `cfjax-selftest`, which checks a device's results and measures its speed.
"""
