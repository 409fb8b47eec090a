"""What a file's numbers mean: gains, positions, pilots, correlations or clusters."""
