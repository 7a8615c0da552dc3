"""Identification inside one country of a global VAR, by the schemes that single economies use."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from creditshocks.arrays import Array
from creditshocks.data.arguments import position
from creditshocks.data.countries import series_name
from creditshocks.data.text import quoted
from creditshocks.errors import IdentificationError, SpecificationError
from creditshocks.structural.global_var.solution import Chunk, Draws
from creditshocks.structural.global_var.svar import GlobalStructural
from creditshocks.structural.global_var.world import Block, World
from creditshocks.structural.identification.identify import Scheme, Wider, heteroskedastic, rotate
from creditshocks.structural.identification.proxy import Proxy
from creditshocks.structural.identification.resampling import effective_size
from creditshocks.structural.identification.restrictions import Magnitude, MainDriver, Restriction, Sign, Signs
from creditshocks.structural.identification.schemes import Cholesky, Generalized, LongRun, lower_factor

_SERIES_FIELDS = {Sign: ("series",), Magnitude: ("larger", "smaller"), MainDriver: ("series",)}


def home_of(
    world: World, country: str | int | None, alone: Scheme | None, proxies: list[Proxy], signs: Signs | None
) -> Block | None:
    """The country that is named, or the only one whose series the schemes mention. None stands for every country."""
    if isinstance(alone, LongRun):
        raise IdentificationError("Long-run restrictions do not apply to a global VAR. Use another scheme.")
    if country is not None:
        return world.block(country)
    if isinstance(alone, Generalized) or (isinstance(alone, Cholesky) and alone.order is None):
        return None
    targets = [target for proxy in proxies for target in proxy.targets]
    names = (alone.order or ()) if isinstance(alone, Cholesky) else targets or _mentioned(signs)
    owners = {world.country_of[world.series.index(name)] for name in names if name in world.series}
    if len(owners) == 1:
        return world.blocks[owners.pop()]
    if not isinstance(alone, Cholesky):
        raise SpecificationError(
            f"Say whose shocks these are, as in `fit.identify(scheme, country={world.countries[0]!r})`."
        )
    return None


def _mentioned(signs: Signs | None) -> list[str]:
    items = [item for listed in (signs.restrictions.values() if signs else ()) for item in listed]
    given = [getattr(item, name) for item in items for name in _SERIES_FIELDS.get(type(item), ())]
    return [name for series in given for name in ([series] if isinstance(series, str) else series)]


def _qualified(world: World, home: Block, name: str, argument: str) -> str:
    """The series that a name stands for: the home country's variable, or any country's series."""
    if name in home.variables:
        return series_name(home.name, name)
    position(name, [*home.variables, *world.series], argument)
    return name


def _with_full_names(world: World, home: Block, shock: str, item: Restriction) -> Restriction:
    changes: dict[str, Any] = {}
    for field in _SERIES_FIELDS.get(type(item), ()):
        series = getattr(item, field)
        if isinstance(series, Mapping):
            changes[field] = {_qualified(world, home, name, shock): weight for name, weight in series.items()}
        else:
            changes[field] = _qualified(world, home, series, shock)
    return replace(item, **changes)


def _own_names(world: World, home: Block, names: Sequence[str], argument: str) -> list[str]:
    qualified = [_qualified(world, home, name, argument) for name in names]
    if foreign := [name for name in qualified if name not in home.series]:
        raise SpecificationError(
            f"`{argument}` names {quoted(foreign)}, but the shocks are identified inside {home.name!r}."
        )
    return qualified


def recursive(draws: Draws, scheme: Cholesky | Generalized, home: Block | None) -> GlobalStructural:
    """One shock for each series of the home country, or of every country."""
    world, full = draws.world, draws.full
    if home is None and full and isinstance(scheme, Cholesky):
        raise SpecificationError("Under a full covariance, `Cholesky` orders one country's series. Name the `country`.")
    order = scheme.order if isinstance(scheme, Cholesky) else None
    if order is not None and home is None:
        order = [world.series[row] for row in world.select(order, "order")]
    elif order is not None and home is not None:
        order = _own_names(world, home, order, "order")
    matrices, names = {}, list[str]()
    for block in world.blocks if home is None else [home]:
        own = scheme if order is None else Cholesky([name for name in order if name in block.series] or block.series)
        rows = world.rows[block.name]
        covariance = draws.values["covariance"][draws.index, rows][..., world.variable_of[rows]]
        matrices[block.name], shocks = own.solve(covariance, block.series)
        names += shocks
    return GlobalStructural(draws, matrices, tuple(names), repr(scheme), home, full, isinstance(scheme, Cholesky))


def rotated(
    draws: Draws, alone: Scheme | None, proxies: list[Proxy], signs: Signs | None, home: Block, rng: np.random.Generator
) -> GlobalStructural:
    """The shocks of instruments, signs or variances: rotations of the home country's Cholesky factor."""
    world, labels = draws.world, home.series
    scheme = " and ".join(repr(scheme) for scheme in (*proxies, signs) if scheme is not None)
    if signs is not None:
        restrictions = {
            shock: [_with_full_names(world, home, shock, item) for item in items]
            for shock, items in signs.restrictions.items()
        }
        signs = replace(signs, restrictions=restrictions)
        labels = list(dict.fromkeys([*labels, *_mentioned(signs)]))
    proxies = [
        replace(proxy, target=_own_names(world, home, proxy.targets, "target"), name=list(proxy.names))
        for proxy in proxies
    ]

    def solved(horizon: int) -> Array:
        rows = world.select(labels, "restrictions")

        def compute(chunk: Chunk) -> Array:
            return chunk.responses(chunk.errors(home, lower_factor(chunk.covariance(home))), horizon)[:, :, rows]

        return draws.collect(compute)[:, :, None]

    if alone is not None:
        own = heteroskedastic(draws.economy(home), signs, Wider(labels, solved))
        matrices = {home.name: own.matrix[:, :, 0]}
        return GlobalStructural(draws, matrices, own.shock_names, own.scheme, home, draws.full, strength=own.strength)
    own = rotate(draws.economy(home), proxies, signs, rng, Wider(labels, solved))
    assert own.source_draw is not None
    # Draws that the limit on roots had already repeated count once.
    kept = np.take_along_axis(draws.index, own.source_draw, axis=1)
    report = {**own.statistics, "effective_draws": effective_size(np.bincount(kept.ravel()).astype(float))}
    draws, matrices = draws.take(own.source_draw, **report), {home.name: own.matrix[:, :, 0]}
    return GlobalStructural(
        draws,
        matrices,
        own.shock_names,
        scheme,
        home,
        draws.full,
        first_stage=own.first_stage,
        search=own.search,
        relevances=own.relevances,
    )
