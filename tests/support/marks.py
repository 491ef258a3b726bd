"""Leaves some of a test's cases to `make test-slow`."""

import pytest


def slow(*values):
    """One case for `parametrize`."""
    return pytest.param(*values, marks=pytest.mark.slow)


def first_is_quick(cases):
    """The cases of a test with one parameter, all slow but the first."""
    first, *others = cases
    return [first, *map(slow, others)]
