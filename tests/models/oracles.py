"""Closed forms, written from the textbook in the user's units and sharing no code with the samplers."""

import numpy as np
from scipy.special import multigammaln


def conjugate_prior(model, tightness):
    """(mean, row variances, scale, degrees of freedom) on standardised data, from the prior's documentation."""
    sample, parameters = model.engine.sample, model.engine.parameters
    prior, s, size = parameters.prior, parameters.scaling.residual_sd, len(sample.series)
    variances = [(tightness / (s[i] * lag**prior.decay)) ** 2 for lag in range(1, sample.lags + 1) for i in range(size)]
    mean = parameters.own_lag * np.eye(len(variances) + 1, size)
    freedom = prior.degrees_of_freedom or size + 2
    return mean, np.array([*variances, prior.intercept_sd**2]), (freedom - size - 1) * np.diag(s**2), freedom


def standardised(model):
    """X and Y of a model with a constant, and the log-Jacobian back to the user's units."""
    sample = model.engine.sample
    z = (sample.values - sample.values.mean(axis=0)) / sample.values.std(axis=0)
    lagged = [z[sample.presample - lag : -lag] for lag in range(1, sample.lags + 1)]
    y = z[sample.presample :]
    return np.hstack([*lagged, np.ones((len(y), 1))]), y, -len(y) * np.log(sample.values.std(axis=0)).sum()


def conjugate_evidence(x, y, mean, variances, scale, freedom):
    """The matrix-t density of Y."""
    rows, size = y.shape
    if not rows:
        return 0.0
    across = np.eye(rows) + x * variances @ x.T
    errors = y - x @ mean
    return (
        multigammaln((freedom + rows) / 2, size)
        - multigammaln(freedom / 2, size)
        - rows * size / 2 * np.log(np.pi)
        - size / 2 * np.linalg.slogdet(across)[1]
        + freedom / 2 * np.linalg.slogdet(scale)[1]
        - (freedom + rows) / 2 * np.linalg.slogdet(scale + errors.T @ np.linalg.solve(across, errors))[1]
    )


def evidence_of_paths(model, paths):
    """log p(data | path) for each of (path, time), under a conjugate prior with a fixed tightness."""
    x, y, jacobian = standardised(model)
    prior = conjugate_prior(model, model.engine.parameters.prior.tightness)
    regimes = range(model.engine.parameters.regimes)
    return jacobian + np.array(
        [sum(conjugate_evidence(x[path == k], y[path == k], *prior) for k in regimes) for path in paths]
    )
