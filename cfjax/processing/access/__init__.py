"""Activity detection and packet errors on plain arrays."""
