"""The one pass over an array that its checks need, against NumPy."""

import numpy as np
import pytest

from qtomo._core.records import extremes


@pytest.mark.parametrize("size", range(1, 12))
def test_extremes_are_found_at_every_position(size):
    values = np.random.default_rng(size).normal(size=size)
    for position in range(size):
        x = np.roll(values, position)
        assert extremes(x) == (x.min(), x.max(), pytest.approx(x.sum(), abs=1e-14))
        x[position] = np.nan
        assert np.isnan(extremes(x)).all()


def test_infinities_of_both_signs_are_not_taken_for_a_nan():
    assert extremes([np.inf, 1, 2, 3, -np.inf])[:2] == (-np.inf, np.inf)
