"""The command-line programs. Not public.

- `run_command`, `report_command` and `train_command` are `cfjax`, `cfjax-report` and `cfjax-train`.
- `hydra_main` starts a command under Hydra, and turns bad input into a one-line error message.
- `arguments` rewrites the command line into the form that Hydra's grammar requires.
- `launchers` supports sweeps whose jobs run in separate processes.
"""
