"""Turning an exception in a stage's function into one clear `InputError`.

The message names the stage and the line of the user's own code that failed, and suggests a cure.

A function that runs "on the host" is a user's plain Python, called between compiled programs; see
the module `cfjax.simulation.user_code.host`.
"""

import contextlib
import os
import re
import traceback
from collections.abc import Iterator
from pathlib import Path

import jax

from cfjax.errors import InputError
from cfjax.simulation.return_checks import InvalidReturnError
from cfjax.simulation.scheme import Stage

_CFJAX_AND_JAX_FOLDERS = (str(Path(__file__).parents[2]) + os.sep, *jax.__path__)
# Matches a file that is not the user's, such as ".../site-packages/numpy/core.py",
# "/usr/lib/python3.12/random.py", "mtrand.pyx" or "<frozen importlib._bootstrap>".
_LIBRARY_FILE = re.compile(r"site-packages|[/\\]python3[.\d]*[/\\]|\.pyx$|^<frozen")
_TRACING_HINT = (
    "It is compiled by JAX: use jax.numpy instead of numpy, jnp.where instead of `if` or masks on "
    "array values, and jax.lax.while_loop instead of `while`. Or mark it @cfjax.schemes.on_host, "
    "to run it as plain Python."
)


@contextlib.contextmanager
def as_input_error(stage: Stage, network: int | None = None) -> Iterator[None]:
    """Raise `InputError` in place of any exception in the block that is the user's mistake.

    An unexpected exception in a built-in function is a bug in cfjax, and passes through unchanged.

    Args:
        stage: the stage whose function the block calls.
        network: the network's number, which is known only for a call on the host.
    """
    in_network = "" if network is None else f" in network {network}"
    try:
        yield
    except InvalidReturnError as error:
        raise InputError(f"{stage.title} {error}{in_network}. Correct what it returns.") from None
    except Exception as error:
        if isinstance(error, InputError) and not stage.custom:
            raise InputError(f"{stage.title}: {error}") from None
        # A built-in rule raises TypeError if the user gives it an option that it does not take.
        if not stage.custom and not isinstance(error, TypeError):
            raise
        details = (
            f"{in_network}{_source_location(error)} ({type(error).__name__}: {_first_line(error)})"
        )
        if isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError):
            raise InputError(f"{stage.title} cannot be traced{details}. {_TRACING_HINT}") from error
        raise InputError(
            f"{stage.title} failed{details}. Correct its code or its options."
        ) from error


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]


def _source_location(error: Exception) -> str:
    """Return " at FILE, line N" for the innermost line of the traceback in the user's own files.

    If there is none, as for a function from an installed package, use the outermost line outside
    cfjax and JAX.
    """
    stack = traceback.extract_tb(error.__traceback__)
    frames = [frame for frame in stack if not frame.filename.startswith(_CFJAX_AND_JAX_FOLDERS)]
    user_frames = [frame for frame in frames if not _LIBRARY_FILE.search(frame.filename)]
    return "".join(
        f" at {frame.filename}, line {frame.lineno}" for frame in user_frames[-1:] or frames[:1]
    )
