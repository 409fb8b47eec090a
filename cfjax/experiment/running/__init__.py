"""Runs a job that `cfjax.experiment.setup` has checked, and provides `cfjax.run`.

- `execution` runs a job into a folder or into memory, and shows its progress.
- `same_functions` checks, before a run resumes, that the user's functions have not changed.
- `dry_run` writes the summary that `dry_run=true` prints.
- `run_function` holds `cfjax.run`, and `sweep_points` expands its `sweep` argument.
"""
