"""A model's forecast record: refits, yardsticks and scores."""

from creditshocks.lazy import submodules

__getattr__ = submodules(__name__)
