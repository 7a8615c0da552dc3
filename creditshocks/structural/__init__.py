"""Identification, responses, decompositions and forecasts, written once for every model."""

from creditshocks.lazy import submodules

__getattr__ = submodules(__name__)
