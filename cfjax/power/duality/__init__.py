"""What the solvers of `cfjax.downlink` and `cfjax.power` share. Not public."""
