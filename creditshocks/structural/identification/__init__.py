"""Identification schemes: recursive, long-run, sign restrictions, external instruments and heteroskedasticity."""

from creditshocks.lazy import submodules

__getattr__ = submodules(__name__)
