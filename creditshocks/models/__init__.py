"""Priors, and one generative model a file."""

from creditshocks.lazy import submodules

__getattr__ = submodules(__name__)
