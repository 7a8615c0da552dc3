"""From a reduced form and schemes to an identified posterior."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypedDict, Unpack

import numpy as np

from creditshocks.arrays import Array, Seed
from creditshocks.data.arguments import generator
from creditshocks.data.text import plural, quoted
from creditshocks.errors import IdentificationError, SpecificationError
from creditshocks.kernels.structural.paths import BLEND
from creditshocks.structural.form import blocks
from creditshocks.structural.history import running_effects, structural_shocks
from creditshocks.structural.identification.constraints import Constraints
from creditshocks.structural.identification.heteroskedastic import Heteroskedastic, by_variances
from creditshocks.structural.identification.narrative import Past
from creditshocks.structural.identification.proxy import Instrumented, Proxy, instrument
from creditshocks.structural.identification.resampling import resample
from creditshocks.structural.identification.restrictions import Signs
from creditshocks.structural.identification.rotations import Rotations, RotationSearch
from creditshocks.structural.identification.schemes import Cholesky, Generalized, LongRun, lower_factor
from creditshocks.structural.reduced_form import ReducedForm
from creditshocks.structural.responses import responses
from creditshocks.structural.svar import Structural

Scheme = Cholesky | Generalized | LongRun | Heteroskedastic | Signs | Proxy


class SearchOptions(TypedDict, total=False):
    """The fields of ``Signs`` that a call of ``identify`` may replace."""

    rejection: str
    max_tries: int


_OPTIONS = tuple(SearchOptions.__annotations__)


class Wider(NamedTuple):
    """A larger system whose responses the signs restrict. Its ``labels`` start with the shocks' own series.

    ``responses(horizon)`` is (chain, draw, regime, horizon, label, shock), for the Cholesky factor's shocks.
    """

    labels: list[str]
    responses: Callable[[int], Array]


def split_schemes(
    schemes: tuple[Scheme, ...], **options: Unpack[SearchOptions]
) -> tuple[Scheme | None, list[Proxy], Signs | None]:
    """Check a call's schemes. Returns the one that stands alone, if any; the proxies; and the signs."""
    schemes = schemes or (Cholesky(),)
    for scheme in schemes:
        if not isinstance(scheme, Scheme):
            raise SpecificationError(
                f"{scheme!r} is not a scheme. Pass cs.Cholesky(), cs.Generalized(), cs.LongRun(), cs.Signs(...), "
                "cs.Proxy(...) or cs.Heteroskedastic(), each as an argument of its own."
            )
    proxies = [scheme for scheme in schemes if isinstance(scheme, Proxy)]
    signs = [scheme for scheme in schemes if isinstance(scheme, Signs)]
    alone = [scheme for scheme in schemes if not isinstance(scheme, Proxy | Signs)]
    signs_name_variances = len(schemes) == 2 and bool(signs) and any(isinstance(own, Heteroskedastic) for own in alone)
    if len(signs) > 1 or (alone and len(schemes) > 1 and not signs_name_variances):
        raise SpecificationError(
            "These schemes do not combine. One `Signs` can share a call with proxies, or with `Heteroskedastic`."
        )
    usable = _OPTIONS if signs and not alone else ()
    if unknown := [f"`{option}`" for option in options if option not in usable]:
        fault = plural(len(unknown), "is not an option", "are not options")
        raise SpecificationError(f"{', '.join(unknown)} {fault} here. `Signs` takes {' and '.join(_OPTIONS)}.")
    names = [name for proxy in proxies for name in proxy.names] + [name for one in signs for name in one.restrictions]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise SpecificationError(
            f"Two shocks are named {quoted(repeated)}. Identify each once, under a name of its own."
        )
    return alone[0] if alone else None, proxies, replace(signs[0], **options) if signs else None


def identify(
    reduced: ReducedForm, *schemes: Scheme, random_seed: Seed = None, **options: Unpack[SearchOptions]
) -> Structural:
    """Identify the shocks of every draw and regime. No scheme means ``Cholesky()``.

    ``options`` replace the ``rejection`` and ``max_tries`` of the ``Signs``.
    """
    alone, proxies, signs = split_schemes(schemes, **options)
    rng, sample = generator(random_seed), reduced.sample
    if isinstance(alone, LongRun):
        return Structural(reduced, *alone.solve(reduced.covariance, sample.series, reduced.lag_coefs), repr(alone))
    if isinstance(alone, Cholesky | Generalized):
        matrix, names = alone.solve(reduced.covariance, sample.series)
        return Structural(reduced, matrix, names, repr(alone), orthogonal=isinstance(alone, Cholesky))

    return rotate(reduced, proxies, signs, rng) if alone is None else heteroskedastic(reduced, signs)


def heteroskedastic(reduced: ReducedForm, signs: Signs | None, wider: Wider | None = None) -> Structural:
    """Identify the shocks through heteroskedasticity. If there are ``signs``, they only name the shocks."""
    path, sample, constraints, paths = reduced.volatility, reduced.sample, None, None
    if path is None or not path.by_shock:
        raise IdentificationError(
            "`Heteroskedastic` needs a variance for each shock. Fit with `volatility=cs.volatility.Stochastic()` or "
            "`cs.volatility.Breaks(dates)`."
        )
    if signs is not None:
        constraints = Constraints(signs, wider.labels if wider else sample.series, sample.index)
        factor = lower_factor(reduced.covariance)
        paths = _restricted(reduced, factor, constraints, wider) @ np.linalg.solve(factor, path.impact)[:, :, :, None]
    matrix, names, strength = by_variances(path, sample.series, constraints, paths)
    scheme = "Heteroskedastic()" if signs is None else f"Heteroskedastic() named by {signs!r}"
    return Structural(reduced, matrix, names, scheme, strength=strength)


def _restricted(reduced: ReducedForm, factor: Array, constraints: Constraints, wider: Wider | None) -> Array:
    horizon = constraints.horizon
    return wider.responses(horizon) if wider else responses(reduced.lag_coefs, factor, horizon)


def rotate(
    reduced: ReducedForm,
    proxies: list[Proxy],
    signs: Signs | None,
    rng: np.random.Generator,
    wider: Wider | None = None,
) -> Structural:
    """Identify shocks by external instruments and sign restrictions, as rotations of the Cholesky factor."""
    sample = reduced.sample
    constraints = None if signs is None else Constraints(signs, wider.labels if wider else sample.series, sample.index)
    factor, blended = lower_factor(reduced.covariance), reduced.rule.link == BLEND
    proxied = search = None
    if proxies:
        weights, residuals = None if blended else reduced.weights, reduced.residuals
        if reduced.volatility and reduced.volatility.by_shock and any(proxy.likelihood for proxy in proxies):
            raise IdentificationError(
                "`likelihood=True` needs one scale a date, as `Common`, `StudentT` and `Episode` have. Fit with one of "
                "those, or drop it."
            )
        if reduced.volatility:
            # Weighting the dates leaves the direction that the instrument picks out, and no loud date decides it.
            residuals = residuals / np.sqrt(np.square(reduced.volatility.scale).mean(axis=-1, keepdims=True))
        proxied = instrument(proxies, residuals, factor, sample, rng, weights, reduced.regimes)
    if constraints is not None:
        search = RotationSearch(
            constraints,
            _restricted(reduced, factor, constraints, wider),
            lags=sample.lags,
            fixed=proxied.columns if proxied else None,
            past=_past(reduced, factor) if constraints.events else None,
            shared=blended,
        )
        found = search.run(rng, proxied.weights if proxied else None)
    elif proxied is not None:
        found = _complete(proxied, rng)
    if (found.source != np.arange(reduced.shape[1])).any():
        reduced = reduced.take(found.source)
    relevance = proxied.relevance if proxied else None
    return Structural(
        reduced,
        lower_factor(reduced.covariance) @ found.rotation,
        (proxied.names if proxied else ()) + (constraints.names if constraints else ()),
        " and ".join(repr(scheme) for scheme in (*proxies, signs) if scheme is not None),
        source_draw=found.source,
        statistics=found.report,
        first_stage=proxied.first_stage if proxied else None,
        search=search,
        relevances=None if relevance is None else np.take_along_axis(relevance, found.source[..., None], axis=1),
    )


def _complete(proxied: Instrumented, rng: np.random.Generator) -> Rotations:
    """Whole rotations that start with the instrumented columns, for draws taken by their weights."""
    shape = proxied.weights.shape[0], proxied.weights.shape[1]
    kept = resample(np.arange(proxied.weights.size), proxied.weights.ravel(), shape, rng)
    columns = proxied.columns[np.arange(shape[0])[:, None], kept.source]
    rotation = np.linalg.qr(columns, mode="complete")[0]
    rotation[..., : columns.shape[-1]] = columns
    return Rotations(rotation, kept.source, {"effective_draws": kept.effective_draws})


def _past(reduced: ReducedForm, factor: Array) -> Past:
    shocks, path = structural_shocks(reduced, factor), reduced.volatility
    if path and path.by_shock:
        raise IdentificationError(
            "Narrative restrictions need shocks that are independent on each date, and with a volatility for each "
            "shock only the `Heteroskedastic` ones are. Fit with `Common`, `StudentT` or `Episode`."
        )
    scale = path.scale[..., 0] if path else None
    if reduced.coefs.shape[2] == 1:
        return Past(shocks, scale=scale)
    return Past(shocks, reduced.weights.argmax(axis=-1), partial(_switching_effects, reduced, factor), scale)


def _switching_effects(reduced: ReducedForm, factor: Array, first: int, last: int, row: int) -> Array:
    """(chain, draw, dates, size): how a unit shock at each date reaches a series at ``last``, through the regimes."""
    span, size = last - first + 1, factor.shape[-1]
    effects = np.empty((*reduced.shape, span, size))
    for block in blocks(reduced.shape):
        weights = reduced.weights[block][:, first : last + 1]
        impulses = np.einsum("dtk,dkij,ts->dtisj", weights, factor[block], np.eye(span))
        paths = running_effects(impulses.reshape(-1, span, size, span * size), reduced.lag_coefs[block], weights)
        effects[block] = paths[:, -1, row].reshape(-1, span, size)
    return effects
