"""Downlink power control under conjugate beamforming, on plain arrays."""
