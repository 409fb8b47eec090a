"""One network's simulation, and its batching over networks and devices. Not public."""
