"""Backtests: out-of-sample forecasts from refitted models, simple benchmark forecasts, and their scores."""

from creditshocks.lazy import submodules

__getattr__ = submodules(__name__)
