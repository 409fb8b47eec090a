"""Turning what goes wrong in a stage's function into one message, with the user's own line."""

import contextlib
import os
import re
import traceback
from collections.abc import Iterator
from pathlib import Path

import jax

from cfjax.errors import InputError
from cfjax.simulation.return_checks import WrongAnswerError
from cfjax.simulation.scheme import Stage

_OURS = (str(Path(__file__).parents[2]) + os.sep, *jax.__path__)
_LIBRARY_FILE = re.compile(r"site-packages|[/\\]python3[.\d]*[/\\]|\.pyx$|^<frozen")
_TRACING_HINT = (
    "It is compiled by JAX: use jax.numpy instead of numpy, jnp.where instead of `if` or masks on "
    "array values, and jax.lax.while_loop instead of `while`. Or mark it @cfjax.schemes.on_host, "
    "to run it as plain Python."
)


@contextlib.contextmanager
def reported(stage: Stage, network: int | None = None) -> Iterator[None]:
    """Raise `InputError` for a fault of the user's. `network` is known only on the host."""
    where = "" if network is None else f" in network {network}"
    try:
        yield
    except WrongAnswerError as error:
        raise InputError(f"{stage.title} {error}{where}. Correct what it returns.") from None
    except Exception as error:
        if isinstance(error, InputError) and not stage.custom:
            raise InputError(f"{stage.title}: {error}") from None
        # Built-in rules raise TypeError for an option that they do not take.
        if not stage.custom and not isinstance(error, TypeError):
            raise
        fault = f"{where}{_place(error)} ({type(error).__name__}: {_first_line(error)})"
        if isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError):
            raise InputError(f"{stage.title} cannot be traced{fault}. {_TRACING_HINT}") from error
        raise InputError(
            f"{stage.title} failed{fault}. Correct its code or its options."
        ) from error


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]


def _place(error: Exception) -> str:
    """The innermost line in the user's own files; failing that, the line of the function itself."""
    stack = traceback.extract_tb(error.__traceback__)
    frames = [frame for frame in stack if not frame.filename.startswith(_OURS)]
    own = [frame for frame in frames if not _LIBRARY_FILE.search(frame.filename)]
    return "".join(f" at {f.filename}, line {f.lineno}" for f in own[-1:] or frames[:1])
