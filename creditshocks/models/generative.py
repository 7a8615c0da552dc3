"""The PyMC model: each block's variables, then the series as one distribution with a density by date."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from creditshocks import dims
from creditshocks.arrays import Array
from creditshocks.compat import interpreted
from creditshocks.errors import SpecificationError
from creditshocks.kernels.algebra.linalg import is_stable
from creditshocks.lazy import PyMCModel, Tensor, pm, pt
from creditshocks.models.named import Numbers, from_lags, invert_lower, operations

if TYPE_CHECKING:
    from creditshocks.models.engine import VAREngine


def build(engine: "VAREngine") -> PyMCModel:
    with pm.Model(coords=engine.coords) as model:
        named = engine.parameters.variables()
        if engine.parameters.structure.stable:
            lagged = pt.atleast_Nd(from_lags(named["lag_coefs"]), n=3)
            pm.Potential("stable", operations.log_stable(lagged))
        named |= engine.rule.variables() | engine.missing.variables() | engine.volatility.variables()
        add_series(engine, named)
    return model


def add_series(engine: "VAREngine", named: Mapping[str, Tensor]) -> None:
    """Add the observations to the current PyMC model, given the blocks' ``named`` variables."""
    if engine.sample.gaps:
        # Data that are part parameter cannot be an observed variable. Whatever picks the regime is complete.
        joined, size = engine.missing.joined(named[dims.IMPUTED]), engine.parameters.size
        errors = _errors(engine, joined[:, -size:], joined[:, :-size], named)
        pm.Potential(dims.OBSERVED, _log_density(engine, pt.as_tensor(engine.sample.values), errors, named).sum())
        return
    axes = [",".join(f"{name}_{axis}" for axis in range(value.ndim)) for name, value in named.items()]
    ranks = {name: value.ndim for name, value in named.items()}
    pm.CustomDist(
        dims.OBSERVED,
        *named.values(),
        logp=lambda value, *arguments: _logp(engine, value, _unbatched(ranks, arguments)),
        random=lambda *arguments, rng, size=None: _random(engine, _unbatched(ranks, arguments), rng, size),
        signature=",".join(f"({own})" for own in axes) + f"->(covariance_{ranks['covariance'] - 1})",
        observed=engine.sample.observed,
        dims=(dims.TIME, dims.SERIES),
    )


def absorb(joint: PyMCModel, model: PyMCModel, engine: "VAREngine", prefix: str) -> None:
    """Move one country's ``model`` into the ``joint`` one, with the ``prefix`` on its variables and dimensions."""
    joint.add_coords({prefix + dim: labels for dim, labels in model.coords.items()})
    for name, variable in model.named_vars.items():
        own = [prefix + dim for dim in model.named_vars_to_dims.get(name, ())] or None
        if variable in model.basic_RVs:
            observed = engine.sample.observed if variable in model.observed_RVs else None
            joint.register_rv(variable, prefix + name, observed=observed, dims=own)
        else:
            # Renamed rather than copied, it stays on the path to the observations.
            variable.name = prefix + name
            (joint.potentials if variable in model.potentials else joint.deterministics).append(variable)
            joint.add_named_variable(variable, own)


def _unbatched(ranks: dict[str, int], arguments: Sequence[Numbers]) -> dict[str, Numbers]:
    """PyMC gives every parameter a leading axis for time, along which none of ours varies."""
    pairs = zip(ranks.items(), arguments, strict=True)
    return {
        name: value[(0,) * (value.ndim - rank)] if np.ndim(value) > rank else value for (name, rank), value in pairs
    }


def _stacked(engine: "VAREngine", named: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
    """Coefficients (regime, equation, regressor) and covariances."""
    coefs, covariance = pt.concatenate([from_lags(named["lag_coefs"]), named["exog_coefs"]], -1), named["covariance"]
    return (coefs[None], covariance[None]) if engine.parameters.regimes == 1 else (coefs, covariance)


def _errors(engine: "VAREngine", observed: Tensor, regressors: Tensor, named: Mapping[str, Tensor]) -> list[Tensor]:
    coefs = _stacked(engine, named)[0]
    if dims.TIME_EFFECT in named:
        observed = observed - named[dims.TIME_EFFECT]
    return [observed - pt.dot(regressors, coefs[k].T) for k in range(engine.parameters.regimes)]


def _log_density(engine: "VAREngine", history: Tensor, errors: list[Tensor], named: Mapping[str, Tensor]) -> Tensor:
    """(time,) from each regime's errors. The rule gets them as they would have been at a scale of one."""
    size, covariance = engine.parameters.size, _stacked(engine, named)[1]
    scale = engine.volatility.scale(named, history)
    roots = [pt.linalg.cholesky(covariance[k]) for k in range(len(errors))]
    whiteners = [invert_lower(root, size) for root in roots]
    if (rotation := named.get("rotation")) is None:
        errors = [own / scale for own in errors]
    else:
        turns = [rotation[k] if rotation.ndim == 3 else rotation for k in range(len(errors))]
        errors = [(own @ (whiteners[k].T @ turns[k]) / scale) @ roots[k].T for k, own in enumerate(errors)]
    return engine.rule.log_density(history, errors, whiteners, named) - size * pt.log(scale).mean(axis=-1)


def _logp(engine: "VAREngine", value: Tensor, named: dict[str, Tensor]) -> Tensor:
    sample = engine.sample
    history = pt.concatenate([sample.values[: sample.presample], value])
    lagged = [history[sample.presample - lag : len(sample.values) - lag] for lag in range(1, sample.lags + 1)]
    regressors = pt.concatenate([*lagged, sample.terms.to_numpy(dtype=float)], axis=1)
    errors = _errors(engine, value, regressors, named)
    return pt.specify_shape(_log_density(engine, history, errors, named), len(sample.index))


def _random(
    engine: "VAREngine", named: dict[str, Array], rng: np.random.Generator, size: Sequence[int] | None
) -> Array:
    given = engine.given({name: np.asarray(value)[None, None] for name, value in named.items()})
    leading = () if size is None else tuple(size[:-1])
    return np.reshape([given.paths(rng) for _ in np.ndindex(leading)], (*leading, *engine.sample.observed.shape))


def draw_prior(engine: "VAREngine", model: PyMCModel, draws: int, rng: np.random.Generator) -> dict[str, Array]:
    """(draw, ...) values from the PyMC prior. PyMC ignores the limit to stable draws, so it is applied here.

    Missing values stay at their guesses.
    """
    engine.require_proper("Simulation from the prior")
    outputs = model.free_RVs if engine.has_gibbs else [*model.free_RVs, *model.deterministics]
    outputs = [one for one in outputs if one.name not in {*engine.missing.dims, *engine.missing.prior_dims}]
    parameters, names, kept = engine.parameters, [variable.name for variable in outputs], []
    draw = pm.pytensorf.compile([], outputs, random_seed=int(rng.integers(2**31)), mode=interpreted())
    for _ in range(200):
        batch = zip(*([np.array(value) for value in draw()] for _ in range(max(draws, 50))), strict=True)
        values = dict(zip(names, map(np.array, batch), strict=True))
        values = engine.read(engine.write(values)) if engine.has_gibbs else values
        if parameters.structure.stable:
            lagged = np.array(from_lags(values["lag_coefs"]), order="C").reshape(-1, parameters.size, parameters.lagged)
            stable = np.reshape([is_stable(one) for one in lagged], (-1, parameters.regimes)).all(axis=1)
            values = {name: value[stable] for name, value in values.items()}
        kept.append(values)
        if sum(len(values["covariance"]) for values in kept) >= draws:
            return {name: np.concatenate([values[name] for values in kept])[:draws] for name in values}
    raise SpecificationError("Fewer than 1 in 200 prior draws is stable. Tighten the prior, or lower `own_lag`.")
