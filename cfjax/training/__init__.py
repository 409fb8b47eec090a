"""Training the predictor of `cfjax.learning`, on networks from the line. Not public."""
