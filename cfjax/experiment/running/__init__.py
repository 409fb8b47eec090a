"""Runs a job that `cfjax.experiment.setup` has checked, and provides `cfjax.run`.

- `execution` runs a job into a folder or into memory, and shows its progress.
- `same_functions` checks, before a run resumes, that the user's functions have not changed.
- `stopping` ends a run once it has the accuracy that the keys `until` ask for.
- `dry_run` writes the summary that `dry_run=true` prints.
- `run_function` holds `cfjax.run`, and `sweep_points` expands its `sweep` argument.
"""
