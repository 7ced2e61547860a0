"""Tidying up when the process is told to end."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# What schedulers, terminals and limits send. Each ends Python without running `finally`.
_FATAL = "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGALRM"


@contextmanager
def unwinding_on_signals() -> Iterator[None]:
    """Turn a fatal signal into `SystemExit`, unless the program handles or ignores it itself."""

    def stop(number: int, _: object) -> None:
        for other in taken:  # a second one must not cut the tidying short
            signal.signal(other, signal.SIG_IGN)
        raise SystemExit(128 + number)

    names = _FATAL if threading.current_thread() is threading.main_thread() else ()
    known = (getattr(signal, name) for name in names if hasattr(signal, name))
    taken = [number for number in known if signal.getsignal(number) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
