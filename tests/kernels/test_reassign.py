"""Geweke tests have too few dates to reach the thinning of offers in large regimes."""

import numpy as np
import pytest

from creditshocks.kernels.rules.reassign import _FEW, _offer


@pytest.mark.parametrize("others", [(150, 900), (259, 1000), (1000, 400)])
def test_a_date_is_offered_as_often_from_either_regime(others):
    def offered(regime):
        counts, path = np.array(others) + np.eye(2)[regime], np.array([regime])
        flat = np.ones((1, 2)), np.ones((1, 2, 2))
        return [_offer(*flat, path, counts, 0, np.random.default_rng(seed))[0] != regime for seed in range(3000)]

    assert offered(0) == offered(1)
    assert np.mean(offered(0)) == pytest.approx(min(1, _FEW / min(others)), abs=0.03)
