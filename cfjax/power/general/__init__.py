"""Power control for any combiner or precoder, from its SINR coefficients."""
