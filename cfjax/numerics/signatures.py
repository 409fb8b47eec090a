"""Short type names in the signatures that `help` shows.

An annotation such as `ArrayLike` prints as a union of nine types, each with its module. This module
gives public functions a signature that reads like `beta: float[M, K]`. The annotations themselves
stay as they are.
"""

import inspect
import re
import types
import typing
from collections.abc import Iterable, Mapping
from typing import Any

from jax.typing import ArrayLike

_KINDS = {"Inexact": "complex", "Shaped": "array"}


class _Text(str):
    """Text that a signature shows without quotes."""

    def __repr__(self) -> str:
        return str(self)


def shorten_signatures(items: Iterable[Any]) -> None:
    """Give each function or class among `items`, and each public method, a short signature."""
    for item in filter(callable, items):
        if inspect.isclass(item):
            members = (value for name, value in vars(item).items() if not name.startswith("_"))
            shorten_signatures(filter(inspect.isfunction, members))
        signature = inspect.signature(item)
        item.__signature__ = signature.replace(  # type: ignore[attr-defined]
            parameters=[
                parameter.replace(annotation=_short_name(parameter.annotation))
                for parameter in signature.parameters.values()
            ],
            return_annotation=_short_name(signature.return_annotation),
        )


def _short_name(annotation: Any) -> Any:
    if annotation is inspect.Signature.empty:
        return annotation
    options = _union_options(annotation)
    if set(_union_options(ArrayLike)) <= set(options):
        options = [
            "ArrayLike",
            *(name for name in options if name not in _union_options(ArrayLike)),
        ]
    return _Text(" | ".join(dict.fromkeys(options)))


def _union_options(annotation: Any) -> list[str]:
    """Return the short name of each type that the annotation allows."""
    if typing.get_origin(annotation) in (typing.Union, types.UnionType):
        return [name for option in typing.get_args(annotation) for name in _union_options(option)]
    if typing.get_origin(annotation) in (dict, Mapping):
        keys, values = map(_short_name, typing.get_args(annotation))
        return [f"dict[{keys}, {values}]"]
    name = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    # Drop the modules: "jaxtyping.Float[jax.Array, 'M K']" becomes "Float[Array, 'M K']".
    name = re.sub(r"\b(?:\w+\.)+(?=\w)", "", name).replace("NoneType", "None")
    return [re.sub(r"(\w+)\[Array, '(.*?)'\]", _array_name, name)]


def _array_name(match: re.Match) -> str:
    """Return "float[M, K]" for "Float[Array, 'M K']", and "float" for a scalar."""
    kind, axes = match.groups()
    if kind in ("Key", "UInt32"):
        return "random key"
    return _KINDS.get(kind, kind.lower()) + (f"[{', '.join(axes.split())}]" if axes else "")
