"""Imports inside functions, which put off loading slow libraries until they are needed."""

import os
import threading
from contextlib import AbstractContextManager

_lock = threading.RLock()


def importing() -> AbstractContextManager[bool]:
    """Return the lock to hold for such an import.

    Python locks each module alone. Two threads that enter SciPy or scikit-learn by different
    modules can deadlock, or get a module that is only half loaded.

    Never take it at a module's top level: its holder may be waiting for that very module.
    """
    return _lock


def _renew_lock() -> None:
    """A forked child lacks the thread that may have held the lock."""
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)
