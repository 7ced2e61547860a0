"""What goes to standard error, and the exit codes."""

import os
import sys
import traceback
from typing import Any

import click

FAILED = 1
MISUSED = 2
SAVED = 75  # EX_TEMPFAIL: run the same command again
INTERRUPTED = 130
PIPE_CLOSED = 141


def show(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    show(f"warning: {message}")


def report_error(error: BaseException) -> int:
    """Describe a user's mistake in one line and a bug in full, and return the exit code."""
    if isinstance(error, click.exceptions.NoArgsIsHelpError):
        show(error.format_message())
        return MISUSED
    if isinstance(error, BrokenPipeError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or exiting flushes again
        return PIPE_CLOSED
    if isinstance(error, KeyboardInterrupt | click.Abort):
        show("interrupted")
        return INTERRUPTED
    if isinstance(error, click.ClickException):
        text, code = error.format_message(), MISUSED
    elif isinstance(error, OSError) and error.filename:
        text, code = f"{error.filename}: {error.strerror}", FAILED
    elif isinstance(error, ValueError | OSError | MemoryError | ImportError):
        text, code = str(error) or type(error).__name__, FAILED
    else:
        traceback.print_exception(error)
        return FAILED
    show("error: " + " ".join(text.split()))
    return code
