"""The schemes, and the search for the impact matrices that meet them."""

from creditshocks.lazy import submodules

__getattr__ = submodules(__name__)
