"""Narrative restrictions and their importance weights (Antolin-Diaz and Rubio-Ramirez 2018)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from creditshocks.arrays import Array, Indices, Vector
from creditshocks.structural.identification.constraints import Event

_SIMULATIONS = 2000
_BLOCK = 256


@dataclass(frozen=True, eq=False)
class Past:
    """What narrative restrictions need to know of the sample.

    ``shocks`` (chain, draw, time, size) are the orthogonal shocks that a rotation turns. ``regimes`` (chain, draw,
    time) says whose rotation applies. ``effects(first, last, row)`` gives (chain, draw, dates, size), the effect on a
    response at ``last`` of a unit shock at each date from ``first``. A linear model needs only ``shocks``.
    ``scale`` (chain, draw, time) is their standard deviation, if that is not one.
    """

    shocks: Array
    regimes: Indices | None = None
    effects: Callable[[int, int, int], Array] | None = None
    scale: Array | None = None


class Narratives:
    """Checks and weights candidate rotations against the narrative ``events``.

    The events' shock number 0 is the column ``offset`` of a rotation. Draws are numbered across chains.
    """

    def __init__(self, events: Sequence[Event], past: Past, responses: Array, offset: int) -> None:
        self.events, self.offset = events, offset
        self.dates = sorted({date for event in events for date in range(event.first, event.last + 1)})
        shape = (len(responses), len(self.dates))
        self.shocks = past.shocks[:, :, self.dates].reshape(*shape, -1)
        self.regimes = np.zeros(shape, int) if past.regimes is None else past.regimes[:, :, self.dates].reshape(shape)
        self.scale = np.ones(shape) if past.scale is None else past.scale[:, :, self.dates].reshape(shape)
        self.effects = {}
        for event in events:
            span = event.last - event.first + 1
            if event.row is not None and past.effects is not None:
                self.effects[event] = past.effects(event.first, event.last, event.row).reshape(shape[0], span, -1)
            elif event.row is not None:
                self.effects[event] = responses[:, 0, :span, event.row][:, ::-1]

    def holds(self, draws: Indices, rotation: Array) -> Array:
        """Whether each ``rotation`` (candidate, regime, size, column) meets each event: (candidate, event)."""
        by_date = self._by_date(draws, rotation)
        shocks = np.einsum("cdi,cdij->cdj", self.shocks[draws], by_date)
        met = np.empty((len(draws), len(self.events)), dtype=bool)
        for number, event in enumerate(self.events):
            own = shocks[:, self._span(event)]
            if event.row is None:
                met[:, number] = event.sign * own[:, 0, self.offset + event.shock] > 0
            else:
                met[:, number] = self._drives(event, (self._loadings(event, draws, by_date) * own).sum(axis=1).T)
        return met

    def weights(self, draws: Indices, rotation: Array, rng: np.random.Generator) -> Vector:
        """One over the chance that fresh shocks would meet the events, up to a constant.

        The simulated shocks already have the stated signs, whose chance is the same for every candidate.
        """
        if not self.effects:
            return np.ones(len(draws))
        counts = np.empty(len(draws))
        for first in range(0, len(draws), _BLOCK):
            block = slice(first, first + _BLOCK)
            shocks = rng.standard_normal((rotation.shape[-1], len(self.dates), _SIMULATIONS))
            for event in self.events:
                if event.row is None:
                    cell = self.offset + event.shock, self._span(event).start
                    shocks[cell] = event.sign * np.abs(shocks[cell])
            by_date = self._by_date(draws[block], rotation[block])
            met = np.ones((len(by_date), _SIMULATIONS), dtype=bool)
            for event in self.effects:
                loadings = self._loadings(event, draws[block], by_date).transpose(2, 0, 1)
                loadings = loadings * self.scale[draws[block], self._span(event)]
                met &= self._drives(event, loadings @ shocks[:, self._span(event)])
            counts[block] = met.sum(axis=-1)
        # Counting the sample's own shocks, which meet the events, keeps the weight finite and nearly unbiased.
        return (_SIMULATIONS + 1) / (counts + 1)

    def _span(self, event: Event) -> slice:
        return slice(self.dates.index(event.first), self.dates.index(event.last) + 1)

    def _by_date(self, draws: Indices, rotation: Array) -> Array:
        return rotation[np.arange(len(draws))[:, None], self.regimes[draws]]

    def _loadings(self, event: Event, draws: Indices, by_date: Array) -> Array:
        return np.einsum("cdi,cdij->cdj", self.effects[event][draws], by_date[:, self._span(event)])

    def _drives(self, event: Event, contributions: Array) -> Array:
        """Whether the event's shock is the main driver. ``contributions`` has the shocks on its first axis."""
        sizes = np.abs(contributions)
        own = sizes[self.offset + event.shock]
        return 2 * own > sizes.sum(axis=0) if event.overwhelming else own >= sizes.max(axis=0)
