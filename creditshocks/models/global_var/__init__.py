"""The global VAR: its inputs, its country models and its fit."""

from creditshocks.lazy import submodules

__getattr__ = submodules(__name__)
