"""SINR formulas on plain arrays."""
