"""Identification, impulse responses, variance and historical decompositions, and forecasts, for every model."""

from creditshocks.lazy import submodules

__getattr__ = submodules(__name__)
