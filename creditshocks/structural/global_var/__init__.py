"""Country draws stacked into one system, and everything computed from it, a few draws at a time."""

from creditshocks.lazy import submodules

__getattr__ = submodules(__name__)
