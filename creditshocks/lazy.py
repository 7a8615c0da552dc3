"""The libraries that are slow to import. Each is imported when one of its names is first used.

``lazy_loader`` would import a subpackage's parent at once, and that is most of the time for ``pytensor.tensor``.
"""

import importlib
import importlib.util
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING, Any


class Lazy:
    """Stands for a module."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            # Tools that inspect every object of a module ask for these.
            raise AttributeError(name)
        return getattr(importlib.import_module(self._name), name)


def submodules(package: str) -> Callable[[str], ModuleType]:
    """A package's ``__getattr__``, by which its modules can be named without an import."""

    def find(name: str) -> ModuleType:
        if name.startswith("_") or not name.isidentifier() or importlib.util.find_spec(f"{package}.{name}") is None:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return importlib.import_module(f"{package}.{name}")

    return find


if TYPE_CHECKING:
    import arch
    import arviz as az
    import matplotlib as mpl
    import matplotlib.pyplot as plt
    import nutpie
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt
    import scipy.optimize as optimize
    import scipy.sparse as sparse
    import scipy.sparse.linalg as sparse_linalg
    import scipy.special as special
    import scipy.stats as stats
    from matplotlib import dates as mdates
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.typing import ColorType, LineStyleType
    from pymc import Model as PyMCModel
    from pytensor.tensor import TensorVariable as Tensor
    from scipy.sparse import sparray as Sparse
else:
    arch, az, nutpie, pm = map(Lazy, ["arch", "arviz", "nutpie", "pymc"])
    pytensor, pt = Lazy("pytensor"), Lazy("pytensor.tensor")
    mpl, plt, mdates = map(Lazy, ["matplotlib", "matplotlib.pyplot", "matplotlib.dates"])
    optimize, special, stats = map(Lazy, ["scipy.optimize", "scipy.special", "scipy.stats"])
    sparse, sparse_linalg = Lazy("scipy.sparse"), Lazy("scipy.sparse.linalg")
    # These serve only in annotations.
    Artist = Axes = ColorType = Figure = LineStyleType = PyMCModel = Sparse = Tensor = Any

__all__ = ["Axes", "Figure", "PyMCModel", "Tensor", "az", "mdates", "mpl", "nutpie", "optimize", "plt", "pm"]
__all__ += [
    "Artist",
    "ColorType",
    "LineStyleType",
    "Sparse",
    "arch",
    "pt",
    "pytensor",
    "sparse",
    "sparse_linalg",
    "special",
    "stats",
]
