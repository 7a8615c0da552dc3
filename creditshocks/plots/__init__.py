"""One figure a file. Each draws what it is given."""

from creditshocks.lazy import submodules

__getattr__ = submodules(__name__)
