"""Noticing a process that was forked from one in which JAX runs, and so lacks its threads."""

import importlib
import os
import sys

from cfjax.errors import InputError

_running = _inherited = False


def claim() -> None:
    """Note that JAX is about to run here, or refuse a process in which it would hang."""
    global _running
    if _inherited:
        raise InputError(
            "This process was forked after JAX had started, so JAX would hang in it. Start workers "
            'with spawn, as in multiprocessing.get_context("spawn").Pool().'
        )
    _running = True


def _before() -> None:
    global _running
    if "jax" in sys.modules and not _running:  # the user may have started it
        _running = bool(importlib.import_module("cfjax.numerics.jax_internals").has_started())


def _in_child() -> None:
    global _inherited
    _inherited = _running


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before, after_in_child=_in_child)
