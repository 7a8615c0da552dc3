import numpy as np
import pytest
from scipy import stats

from creditshocks.kernels.algebra.variates import generalized_inverse_gaussian


def draws(order, chi, psi, count=2000):
    rng = np.random.default_rng(0)
    return np.array([generalized_inverse_gaussian(order, chi, psi, rng) for _ in range(count)])


@pytest.mark.parametrize("order", [-0.45, 0.0, 0.5, 20.0])
@pytest.mark.parametrize(
    ("chi", "psi"), [(1e-12, 1e-12), (1e-12, 1.0), (1e-12, 1e6), (1e-3, 2.0), (1.0, 1.0), (1e6, 1e-12), (1e6, 1e6)]
)
def test_gig_matches_scipys_density(order, chi, psi):
    logs = np.log(draws(order, chi, psi))
    # SciPy's own cdf and sampler give out at the extremes, so its density is integrated on the log scale.
    grid = np.linspace(logs.min() - 3 * logs.std(), logs.max() + 3 * logs.std(), 20001)
    log_density = stats.geninvgauss.logpdf(np.exp(grid), order, np.sqrt(chi * psi), scale=np.sqrt(chi / psi)) + grid
    mass = np.exp(log_density - log_density.max()).cumsum()
    assert stats.kstest(logs, lambda x: np.interp(x, grid, mass / mass[-1])).pvalue > 1e-4


def test_gig_becomes_the_gamma_and_its_inverse():
    assert stats.kstest(draws(0.3, 1e-250, 4.0), stats.gamma(0.3, scale=0.5).cdf).pvalue > 1e-3
    assert stats.kstest(draws(-0.3, 1e-200, 4.0) * 1e200, stats.invgamma(0.3, scale=0.5).cdf).pvalue > 1e-3


def test_gig_refuses_nonsense_instead_of_hanging():
    with pytest.raises(FloatingPointError, match="hyperpriors"):
        draws(0.5, 1.0, np.inf, 1)
