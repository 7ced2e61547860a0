"""A scheduler's warning that the job is about to end."""

import signal
from typing import Any, Self

from ..messages import SAVED


class StopSignals:
    """Notes SIGTERM and SIGUSR1, so that the walk can save between two steps."""

    def __init__(self, listen: bool, in_team: bool) -> None:
        self._in_team = in_team
        self.received = False
        self.nothing_to_save = False
        names = ("SIGTERM", "SIGUSR1") if listen else ()
        self._numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]

    def __enter__(self) -> Self:
        self._previous = [signal.signal(number, self._note) for number in self._numbers]
        return self

    def __exit__(self, *_: object) -> None:
        # A rank that is done still waits for the others as it exits, and its death would end them.
        for number, handler in zip(self._numbers, self._previous, strict=True):
            signal.signal(number, signal.SIG_IGN if self._in_team else handler)

    def _note(self, *_: Any) -> None:
        self.received = True
        if self.nothing_to_save:
            raise SystemExit(SAVED)
