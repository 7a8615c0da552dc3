"""The figures, one to a file. Each is drawn on a ``Canvas``."""

from creditshocks.lazy import submodules

__getattr__ = submodules(__name__)
