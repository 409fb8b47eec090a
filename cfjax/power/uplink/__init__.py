"""Uplink power control on plain arrays."""
