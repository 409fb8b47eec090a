"""Schemes: functions from one network to its powers. docs/schemes.md shows how to write one."""

from cfjax.schemes.interface import Downlink, Outcome, Uplink

__all__ = ["Downlink", "Outcome", "Uplink"]
