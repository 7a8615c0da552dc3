"""Quick compilation and quick calls, built on numba's internals. Nothing outside this package touches those.

:mod:`creditshocks.kernels.compiling` falls back on plain ``njit`` if importing this package fails.
"""

import numba
from numba.core import caching, codegen, compiler, dispatcher

# The releases of numba whose internals have been tested. pyproject.toml has the same bounds.
FIRST_NUMBA, LAST_NUMBA = (0, 62), (0, 68)

# A method that we override would be ignored in silence if numba renamed it.
_OVERRIDDEN = {
    codegen.JITCodeLibrary: ("_optimize_functions", "_optimize_final_module"),
    compiler.Compiler: ("define_pipelines", "compile_extra"),
    dispatcher.Dispatcher: ("typeof_pyval",),
    caching.CompileResultCacheImpl: ("_locator_classes",),
    caching.FunctionCache: ("_impl_class",),
    caching.IndexDataCacheFile: ("load", "save", "_dump", "_open_for_write"),
}


def _require_known_internals() -> None:
    if not FIRST_NUMBA <= tuple(numba.version_info.short) <= LAST_NUMBA:
        raise ImportError("its internals have not been tested")
    for owner, names in _OVERRIDDEN.items():
        if lacking := [name for name in names if not hasattr(owner, name)]:
            raise ImportError(f"its {owner.__name__} has no {', '.join(lacking)}")


_require_known_internals()
