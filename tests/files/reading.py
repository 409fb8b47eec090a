"""Reading input files as a run does, without Hydra."""

import dataclasses
import functools

from cfjax.experiment.setup import schema
from cfjax.files.site.reading import read_site
from cfjax.settings import Settings
from tests.commands import compose


@functools.cache
def _defaults():
    return schema.parse(compose(), Settings)


def read(**sections):
    """Each section is a path, or a dict of its keys."""
    s = _defaults()
    for key, keys in sections.items():
        keys = keys if isinstance(keys, dict) else {"path": keys}
        s = dataclasses.replace(s, **{key: dataclasses.replace(getattr(s, key), **keys)})
    return read_site(s)


def one(key, path, **keys):
    return read(**{key: {"path": path, **keys}}).arrays[key]


def gains(path, unit="linear", **keys):
    return one("gains", path, unit=unit, **keys)


def positions(path, **keys):
    return one("ap_positions", path, **keys)
