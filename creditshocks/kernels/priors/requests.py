"""What the sweep, the rules and the jumps ask of a prior. Each function hands the question to that prior's own file."""

import numpy as np

from creditshocks.arrays import Array, Vector
from creditshocks.kernels.algebra.collapsed import NormalPrior
from creditshocks.kernels.algebra.covariance import fill_precision
from creditshocks.kernels.algebra.regression import (
    Layout,
    Regression,
    compute_score,
    draw_coefficients,
    fill,
    regression_at,
    residual_scatter,
)
from creditshocks.kernels.algebra.weighted_moments import Rows, rotated
from creditshocks.kernels.compiling import borrowing, inlined, kernel
from creditshocks.kernels.priors import conjugate, impact, independent, triangular, wishart
from creditshocks.kernels.sums import Sums
from creditshocks.kernels.system import CONJUGATE, TRIANGULAR, WISHART, System, fill_whiteners, prior_mean, unpack


@inlined
def layout_of(system: System, rotation: Array) -> Layout:
    """Where each shock has a volatility of its own, each is a regression of its own, on the same coefficients."""
    return system.coefs_by_shock if len(rotation) > 0 else system.coefs


@kernel
def coefficients_regression(system: System, rows: Rows, state: Vector, sums: Sums) -> Regression:
    """The coefficients and their prior's variances, as views of ``state`` that the next four steps share."""
    precision, score = np.empty_like(sums.scatter), np.empty_like(sums.coefs)
    return regression_at(layout_of(system, rows.rotation), state, sums.moments, precision, sums.coefs, score)


@borrowing
def update_coefficients(
    system: System,
    rows: Rows,
    state: Vector,
    sums: Sums,
    regression: Regression,
    already_drawn: bool,
    power: float,
    rng: np.random.Generator,
) -> None:
    """Draw the coefficients from their normal conditional, unless the rule has ``already_drawn`` them from it.

    Under a conjugate prior the covariances and hyperparameters are drawn with them, which leaves the next three steps
    nothing to draw. Either way, ``regression`` is brought up to date.
    """
    if system.form == CONJUGATE:
        conjugate.update_conjugate(system, state, sums.moments, sums.counts, power, rng)
    layout = layout_of(system, rows.rotation)
    fill(layout, regression.mean, regression.deviation, regression.coefs)
    compute_score(regression.moments, regression.coefs, regression.score)
    if system.form == CONJUGATE:
        return
    fill_whiteners(system, state, sums.unmixing)
    if len(rows.rotation) > 0:
        impact.fill_precision_by_shock(sums.unmixing, rows.rotation, power, regression.precision)
    else:
        fill_precision(sums.unmixing, power, regression.precision)
    if not already_drawn:
        draw_coefficients(layout, regression, rng)


@inlined
def update_centre(system: System, rows: Rows, state: Vector, regression: Regression, rng: np.random.Generator) -> None:
    """Draw the VAR that the regimes share and its shrinkage, if the prior pools them."""
    system.update_centre(layout_of(system, rows.rotation), regression, state, rng)


@inlined
def update_shrinkage(system: System, rows: Rows, regression: Regression, rng: np.random.Generator) -> None:
    """Draw whatever variances the coefficients' prior learns, by that prior's own kernel."""
    layout = layout_of(system, rows.rotation)
    layout.update_shrinkage(layout, regression, rng)


@borrowing
def update_covariance(
    system: System,
    rows: Rows,
    state: Vector,
    sums: Sums,
    regression: Regression,
    power: float,
    rng: np.random.Generator,
) -> None:
    """Draw the covariances from their conditional given the coefficients.

    Fills ``sums.scatter`` and ``sums.unmixing``.
    """
    residual_scatter(regression.moments, regression.coefs, regression.score, sums.scatter)
    if len(rows.rotation) > 0:
        impact.update_impact(system, state, rows.rotation, sums.scatter, sums.counts, power, sums.unmixing, True, rng)
        return
    if system.form == WISHART:
        wishart.update_wishart(system, state, sums.scatter, sums.counts, power, rng)
    elif system.form == TRIANGULAR:
        triangular.update_triangular(system, state, sums.scatter, sums.counts, power, rng)
    fill_whiteners(system, state, sums.unmixing)


@kernel
def prior_of_coefficients(system: System, state: Vector) -> NormalPrior:
    """The coefficients' normal prior, at the present values of all that the prior learns."""
    kronecker_rows = system.width if system.form == CONJUGATE else 0
    prior = NormalPrior(
        prior_mean(system, state),
        np.empty((system.regimes, kronecker_rows, system.width)),
        np.zeros((system.regimes, system.equations * system.width)),
    )
    if system.form == CONJUGATE:
        conjugate.fill_precision(system, state, prior.kronecker)
    else:
        independent.fill_precision(system, state, prior.diagonal)
    return prior


@kernel
def refit(
    system: System,
    state: Vector,
    moments: Array,
    counts: Vector,
    covariance: Array,
    centre: Vector,
    noise: Vector,
    redraw: bool,
    rng: np.random.Generator,
) -> float:
    """For a jump between modes: the log of the posterior over a proposal for the coefficients and the covariances.

    The proposal is fitted to rows with these ``moments``, from guesses at each regime's ``covariance`` and at any
    ``centre`` that they share. With ``redraw`` a draw from it first replaces those parameters in ``state``. The
    covariances may keep their standard normal ``noise``. The result is NaN where the jump must be refused.
    """
    if system.form == CONJUGATE:
        return conjugate.refit(system, state, moments, counts, redraw, rng)
    prior = prior_of_coefficients(system, state)
    log_weight = independent.refit(system, state, prior, moments, counts, covariance, centre, noise, redraw, rng)
    if system.form == TRIANGULAR:
        log_weight += triangular.log_prior_over_wishart(system, state)
    return log_weight if np.isfinite(log_weight) else np.nan


@borrowing
def left_out_of_refit(system: System, state: Vector) -> float:
    """What :func:`refit` leaves out because a jump holds it, though it differs from one state to another."""
    return 0.0 if system.form == CONJUGATE else independent.log_constant(system, state)


@kernel
def refit_coefficients(
    system: System, state: Vector, rotation: Array, moments: Array, redraw: bool, rng: np.random.Generator
) -> float:
    """As :func:`refit`, but with the impact matrices held. All coefficients and any centre are integrated out."""
    _, whitener = unpack(system, state)
    prior, unmixing = prior_of_coefficients(system, state), rotated(whitener, rotation)
    log_weight = independent.collapse_all(system, state, prior, unmixing, moments, redraw, rng)
    return log_weight if np.isfinite(log_weight) else np.nan


@borrowing
def prior_of_level(
    system: System, state: Vector, by_shock: bool, unmixing: Array, shapes: Vector, rates: Vector
) -> None:
    """Fill the ``shapes`` and ``rates`` (layer,) with which the prior resists a factor on each layer's variances."""
    if by_shock:
        impact.prior_of_level(system, unmixing, shapes, rates)
        return
    if system.form == CONJUGATE:
        shape, rate = conjugate.prior_of_level(system, state, unmixing)
    elif system.form == WISHART:
        shape, rate = wishart.prior_of_level(system, state, system.variance_scale, unmixing)
    else:
        shape, rate = wishart.prior_of_variances_level(system, state, system.variance_scale)
    shapes[0], rates[0] = max(shape, 0.0), rate


@borrowing
def shift_covariance(system: System, state: Vector, rotation: Array, unmixing: Array, shift: Vector) -> None:
    """Divide the variance of each layer's shocks by exp(``shift``), which the volatility has taken over."""
    if len(rotation) > 0:
        impact.shift_impact(system, state, rotation, unmixing, shift)
    else:
        wishart.shift_variances(system, state, shift[0])
