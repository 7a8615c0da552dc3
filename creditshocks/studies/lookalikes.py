"""Samples from economies with a planted effect, kept only if they look like the user's data.

A sample that varies more than the data would show an effect too easily, and one that hardly visits a regime not at all.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Values, Vector
from creditshocks.data.sample import Sample
from creditshocks.data.units import attach
from creditshocks.dims import SAMPLE
from creditshocks.inference.fits.base import Fit
from creditshocks.inference.fits.regime import RegimeFit
from creditshocks.models.base import AnyModel
from creditshocks.models.panel.model import Panel
from creditshocks.studies.planting import Planting

# So many posterior draws are tried for each sample, and each with up to so many sets of shocks.
_CANDIDATES, _TRIES = 2, 60
# Each series' standard deviation and each regime's share must be within this factor of the data's. In a panel that goes
# for the median country's standard deviations, and the second factor for every country's.
_ALIKE, _ALIKE_IN_EACH = 1.5, 5.0


def simulated_samples(planting: Planting, targets: Vector, count: int, entropy: int) -> Iterator[list[Array]]:
    """For each target, up to ``count`` samples ([country,] time, series), each from another of the fit's draws.

    All targets try the same draws and shocks, which smooths the curve of power.
    """
    fit, total = planting.fit, planting.draws.size
    places = np.random.default_rng(entropy).choice(total, _CANDIDATES * count, replace=total < _CANDIDATES * count)
    shares = fit.regime_shares().mean(SAMPLE).to_numpy() if isinstance(fit, RegimeFit) else None
    for steps in planting.steps_to(targets, places):
        economies = planting.moved(places, np.nan_to_num(steps)[None])._values
        yield list(islice(_lookalikes(fit, economies, ~np.isnan(steps), shares, entropy), count))


def _lookalikes(fit: Fit, economies: Values, is_left: Array, shares: Vector | None, entropy: int) -> Iterator[Array]:
    """At most one sample from each of the ``economies`` (1, draw, ...) that ``is_left`` marks, which this clears."""
    engine = fit.model.engine
    for attempt in range(_TRIES):
        with np.errstate(all="ignore"):
            paths = engine.simulate(economies, np.random.default_rng([entropy, 1, attempt]))[0]
            is_alike = _varies_alike(paths, engine.observed)
        for place in np.flatnonzero(is_alike & is_left):
            economy = {name: own[:, [place]] for name, own in economies.items()}
            if shares is None or _has_shares(fit, economy, paths[place], shares):
                is_left[place] = False
                yield paths[place]


def _varies_alike(paths: Array, observed: Array) -> Array:
    """For each of ``paths`` (sample, [country,] time, series). A panel is NaN on the dates that a country lacks."""
    is_known = ~np.isnan(observed)
    ratios = np.log(paths.std(axis=-2, where=is_known) / observed.std(axis=-2, where=is_known))
    ratios = ratios.reshape(len(paths), -1, paths.shape[-1])
    is_typical = (np.abs(np.median(ratios, axis=1)) < np.log(_ALIKE)).all(axis=-1)
    return np.asarray(is_typical & (np.abs(ratios) < np.log(_ALIKE_IN_EACH)).all(axis=(1, 2)))


def _has_shares(fit: Fit, economy: Values, paths: Array, shares: Vector) -> bool:
    """Whether the regimes of one ``economy`` hold on its own ``paths`` about as often as ``shares`` say."""
    engine = fit._engine
    simulated = engine.on(replace(engine.sample, data=_table(engine.sample, paths)))
    own = simulated.infer_regimes(economy).smoothed.mean(axis=-2).ravel()
    return bool(((own < _ALIKE * shares) & (shares < _ALIKE * own)).all())


def _table(sample: Sample, paths: Array) -> pd.DataFrame:
    return pd.DataFrame(np.vstack([sample.values[: sample.presample], paths]), sample.data.index, sample.data.columns)


def with_observations(model: AnyModel, paths: Array) -> AnyModel:
    """The same model, with ``paths`` on its modelled dates."""
    sample = model.engine.sample
    if not isinstance(model, Panel):
        return model.replace(data=attach(_table(sample, paths), sample.units))
    models = {
        name: with_observations(own, path[sample.index.get_indexer(own.engine.sample.index)])
        for (name, own), path in zip(model.models.items(), paths, strict=True)
    }
    return model.replace(models=models)
