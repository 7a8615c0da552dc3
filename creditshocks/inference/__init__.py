"""Samplers, the chains that run them, fits and their files."""

from creditshocks.lazy import submodules

__getattr__ = submodules(__name__)
