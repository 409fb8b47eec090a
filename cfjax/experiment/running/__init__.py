"""Running a checked job, and `cfjax.run`."""
