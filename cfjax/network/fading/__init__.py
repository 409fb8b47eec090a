"""The small-scale channels, each of which can draw g, and what holds of them. Not public."""
