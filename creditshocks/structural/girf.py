"""Generalised impulse responses, in which the shock can change the regime and the volatility.

They follow Koop, Pesaran and Potter (1996).
"""

from collections.abc import Sequence

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix
from creditshocks.errors import IdentificationWarning, SpecificationError, warn
from creditshocks.kernels.structural.girf import Effects, Starts, average_response
from creditshocks.kernels.structural.paths import BLEND, MIXTURE
from creditshocks.structural.reduced_form import ReducedForm
from creditshocks.structural.simulation import (
    Table,
    dynamics_of,
    first_missing,
    loudness_of,
    outside_scale,
    outside_values,
    plain,
    rule_offset,
    scale_from_var,
)


class Experiment:
    """The setting of a generalised impulse response: the sample's histories, and the inputs that follow each.

    The inputs are the exogenous terms and the series outside the VAR, over ``horizon`` dates.

    ``reach`` is the number of dates, from the first, whose inputs are all known.
    """

    def __init__(
        self, reduced: ReducedForm, horizon: int, dates: Sequence[int] | None, exog: Table | None, outside: Table | None
    ) -> None:
        sample, rule = reduced.sample, reduced.rule
        self.reduced, self.horizon, length = reduced, horizon, len(sample.index)
        # Named dates must be simulated in full. Otherwise the last dates are left out where their inputs are unknown.
        needed = (0 if dates is None else max(dates)) + horizon + 1
        beyond = max((length + horizon if dates is None else needed) - length, 0)
        terms = sample.terms.to_numpy(dtype=float)
        if beyond and sample.exog.shape[1] and exog is None and not rule.loadings.any() and not reduced.feeds_back:
            # Terms cancel between the two paths unless they move the regime or the volatility.
            terms = np.vstack([terms, np.zeros((beyond, terms.shape[1]))])
        elif beyond and (exog is not None or not sample.exog.shape[1] or needed > length):
            terms = np.vstack([terms, sample.future_terms(beyond, exog).to_numpy(dtype=float)])
        values, last = outside_values(reduced, max(beyond, 1), outside), len(terms)
        while last > needed and first_missing(reduced, values, 0, last):
            last -= 1
        self.terms, self.offset = terms, rule_offset(reduced, values, 0, last)
        self.outside_scale = outside_scale(reduced, values, 0, last)
        self.reach = min(last - horizon, length)

    def from_regimes(self, regimes: Sequence[int], paths: int, rng: np.random.Generator) -> Indices:
        """The dates of impact (chain, draw, start, path), spread evenly over each draw's dates in each regime."""
        reduced = self.reduced
        held = reduced.weights[:, :, : self.reach].argmax(axis=-1)
        dates = np.empty((*reduced.shape, len(regimes), paths), dtype=np.int64)
        for start, regime in enumerate(regimes):
            empty = ~(held == regime).any(axis=-1)
            name = (reduced.regimes or ("",))[regime]
            if empty.all():
                raise SpecificationError(f"No usable date is in the regime {name!r}. Leave it out of `regimes`.")
            if empty.any():
                warn(
                    f"In {empty.sum()} of {empty.size} draws no usable date is in the regime {name!r}. Their shocks "
                    "hit that regime after the histories of all dates.",
                    IdentificationWarning,
                )
            points = (np.arange(paths) + rng.random((*reduced.shape, 1))) / paths
            for draw in np.ndindex(reduced.shape):
                own = np.flatnonzero((held[draw] == regime) | empty[draw])
                dates[(*draw, start)] = own[(points[draw] * len(own)).astype(int)]
        return dates

    def run(
        self,
        dates: Indices,
        regimes: Sequence[int] | None,
        columns: Array,
        sizes: Array,
        fixed: bool,
        rng: np.random.Generator,
        with_sds: bool = False,
        split: bool = False,
    ) -> Effects:
        """The mean effects, each as (chain, draw, start, horizon, series or regime, shock).

        Each of ``dates`` (chain, draw, start, pair) gets two paths with opposite noise. ``columns`` (chain, draw,
        regime, series, shock) are one-standard-deviation impacts and ``sizes`` (chain, draw, regime, shock) scale
        them. A ``fixed`` shock replaces the one that the baseline draws; otherwise it comes on top of it. The effects
        on the standard deviations are measured only ``with_sds``, and those within regimes only for a ``split``.
        """
        reduced, asked = self.reduced, (dates, regimes, columns, sizes, fixed, rng)
        if not reduced.feeds_back or reduced.rule.loadings.any():
            return self._simulate(*asked, reduced.slopes, with_sds, split)
        # The series pick no regime, and errors have a mean of zero however loud they are. So the volatility's feedback
        # would add nothing to the mean response but noise.
        effects = self._simulate(*asked, np.zeros(reduced.slopes.shape), with_sds=False, split=split)
        if with_sds:
            return effects._replace(on_log_sds=self._simulate(*asked, reduced.slopes, with_sds, False).on_log_sds)
        return effects

    def _simulate(
        self,
        dates: Indices,
        regimes: Sequence[int] | None,
        columns: Array,
        sizes: Array,
        fixed: bool,
        rng: np.random.Generator,
        slopes: Array,
        with_sds: bool,
        split: bool,
    ) -> Effects:
        reduced, steps, link = self.reduced, self.horizon + 1, self.reduced.rule.link
        (count, series, shocks), (starts, pairs) = columns.shape[2:], dates.shape[2:]
        response = np.zeros((*reduced.shape, starts, steps, series, shocks))
        shift = np.zeros((*reduced.shape, starts, steps, count, shocks))
        widening = np.zeros((*reduced.shape, starts, steps if with_sds else 0, series, shocks))
        within = np.zeros((*reduced.shape, starts, steps if split else 0, series, shocks))
        found = Effects(response, shift, widening, within)
        factor, sample, presample = reduced.factor, reduced.sample, reduced.sample.presample
        for draw in np.ndindex(reduced.shape):
            values = plain(reduced.data(draw))
            noise, uniforms = rng.standard_normal((pairs, steps, series)), rng.random((pairs, steps))
            noise, uniforms = np.concatenate([noise, -noise]), np.concatenate([uniforms, 1 - uniforms])
            loudness = loudness_of(sample, slopes[draw])
            dynamics = dynamics_of(reduced.coefs, reduced.rule, draw, self.terms, self.offset[draw], loudness)
            own_factor = plain(factor[draw])
            for start in range(starts):
                own = np.tile(dates[draw][start], 2)
                weights: Matrix = reduced.weights[draw][own]
                if regimes is not None and link != BLEND:
                    weights = np.eye(count)[np.full(len(own), regimes[start])]
                scales = np.ones(noise.shape)
                if reduced.volatility:
                    ahead = reduced.volatility.picked(draw).ahead(dates[draw][start], steps, rng)
                    scales *= np.concatenate([ahead, ahead]) * self.outside_scale[draw][own[:, None] + np.arange(steps)]
                scaled_noise = noise * scales
                amounts = np.broadcast_to(sizes[draw], (2 * pairs, count, shocks))
                if fixed:
                    drawn = scaled_noise[:, 0] * scale_from_var(sample, slopes[draw], values[presample + own - 1])
                    amounts = amounts - np.einsum("pi,kis->pks", drawn, np.linalg.solve(factor[draw], columns[draw]))
                impulses = np.einsum("pk,pks,kis->psi", weights, amounts, columns[draw])
                with np.errstate(divide="ignore"):
                    scores = np.log(weights)
                memories = reduced.memory[draw][own] if link == MIXTURE else weights
                hit = Starts(own, plain(scores), plain(memories), plain(impulses), scales)
                effects = Effects(*(part[draw][start] for part in found))
                average_response(effects, values, presample, hit, dynamics, own_factor, scaled_noise, uniforms)
        return found
