"""Room on Python's call stack for importing, tracing and lowering, which all go deep.

CPython keeps its frames in chunks of 16 kB, and maps and unmaps one for every call across a chunk's
end (python/cpython#142183): 40,000 times in a short run. A large frame gets a large chunk, whose
rest then holds all the calls below it.
"""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_FRAME_WORDS = 2**15  # a chunk's size is a power of two, so about as many words stay free


def roomy(function: Callable[P, T]) -> Callable[P, T]:
    """Return `function`, called from a large frame."""

    def call(*arguments: P.args, **keys: P.kwargs) -> T:
        return function(*arguments, **keys)

    call.__code__ = call.__code__.replace(co_stacksize=_FRAME_WORDS)
    return functools.wraps(function)(call)
