"""Putting single cases of a parametrized test into the later tiers.

A case without a mark runs in `scripts/test`. One marked `ci` runs in `.ci/run`, and one marked
`exhaustive` only before a release.
"""

import pytest


def ci(*values):
    return pytest.param(*values, marks=pytest.mark.ci)


def exhaustive(*values):
    return pytest.param(*values, marks=pytest.mark.exhaustive)


def by_tier(cases, usual=(), in_ci=()):
    """Return all cases as parameters. Those in neither `usual` nor `in_ci` are exhaustive."""
    assert {*usual, *in_ci} <= set(cases)

    def marked(case):
        tier = pytest.param if case in usual else ci if case in in_ci else exhaustive
        return tier(*case) if isinstance(case, tuple) else tier(case)

    return [marked(case) for case in cases]
