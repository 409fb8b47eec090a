"""Detection of a process that was forked after JAX had started.

A forked child does not inherit JAX's threads, so JAX would hang in it. Importing this module
installs hooks that notice such a fork, so that `mark_jax_started` can raise a clear error instead.
"""

import importlib
import os
import sys

from cfjax.errors import InputError

_jax_started = _forked_after_start = False


def mark_jax_started() -> None:
    """Record that JAX is about to run in this process, or raise `InputError` if it would hang."""
    global _jax_started
    if _forked_after_start:
        raise InputError(
            "This process was forked after JAX had started, so JAX would hang in it. Start workers "
            'with spawn, as in multiprocessing.get_context("spawn").Pool().'
        )
    _jax_started = True


def _before_fork() -> None:
    global _jax_started
    if "jax" in sys.modules and not _jax_started:  # the user's own code may have started it
        _jax_started = bool(importlib.import_module("cfjax.numerics.jax_internals").has_started())


def _after_fork_in_child() -> None:
    global _forked_after_start
    _forked_after_start = _jax_started


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_after_fork_in_child)
