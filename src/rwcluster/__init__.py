"""Random-walk clustering (RW1 and RW2) on NumPy, CuPy and PyTorch."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._runtime.imports import importing as _importing
from ._version import __version__ as __version__

if TYPE_CHECKING:
    from . import metrics as metrics
    from . import plot as plot
    from . import theory as theory
    from ._estimator import RandomWalkClustering, load
    from ._states import walk
    from ._walk.state import WalkState

__all__ = ["RandomWalkClustering", "WalkState", "load", "walk"]

# Loading these on first use keeps `rwcluster --help` quick, and Matplotlib optional.
_HOMES = {
    "RandomWalkClustering": "._estimator",
    "WalkState": "._walk.state",
    "load": "._estimator",
    "walk": "._states",
}
_SUBMODULES = ("metrics", "plot", "theory")


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        with _importing():
            return getattr(import_module(_HOMES[name], __name__), name)
    if name in _SUBMODULES:
        with _importing():
            return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES, "__version__"]
