"""The mathematics of `cfjax.train` and `cfjax-train`. Not public."""
