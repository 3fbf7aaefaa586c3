"""SciPy, with each subpackage imported when it is first used.

Importing all that the engine uses takes longer than the rest of a command such as `doe list`. So
a module writes ``scipy.special.ndtr(x)`` with the `scipy` from here, and only inside functions.
"""

import threading
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

__all__ = ["import_all", "scipy"]

# SciPy's own late imports have no such lock. Its subpackages import each other in circles, so two
# threads that start at different ones could each be given a half-imported module.
_importing = threading.RLock()


class _LateScipy:
    def __getattr__(self, name: str) -> ModuleType:
        if name.startswith("_"):
            raise AttributeError(name)
        with _importing:
            subpackage = import_module(f"scipy.{name}")
        setattr(self, name, subpackage)
        return subpackage


if TYPE_CHECKING:
    import scipy
else:
    scipy = _LateScipy()


def import_all() -> None:
    """For a process that would rather start slowly than keep its first requests waiting."""
    for name in ("cluster", "linalg", "optimize", "sparse", "spatial", "special", "stats"):
        getattr(scipy, name)
