"""Analyses that answer one economic question from one or more fits."""

from creditshocks.lazy import submodules

__getattr__ = submodules(__name__)
