"""Cases of a test that only `scripts/test --long` runs."""

import pytest


def long(*values):
    return [pytest.param(value, marks=pytest.mark.long) for value in values]
