"""Reading, fetching, transforming and checking time series."""

from creditshocks.lazy import submodules

__getattr__ = submodules(__name__)
