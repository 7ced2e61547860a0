"""Stage 3: the paper's walk."""

from typing import Any

from .._runtime.imports import importing


def __getattr__(name: str) -> Any:
    if name == "WalkState":  # pickles of release 0.1 look for it here
        with importing():
            from .._states import WalkState

        return WalkState
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
