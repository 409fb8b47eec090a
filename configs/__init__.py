"""Hydra configs, installed as the package `cfjax.configs`."""
