"""Writing a file so that a crash loses nothing, and reading an archive that may be damaged."""

import errno
import json
import os
import shutil
import sys
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, BinaryIO

from .imports import importing
from .signals import unwinding_on_signals


def is_stream(path: Path) -> bool:
    """Say whether this is a pipe or a device, which must be written in place."""
    return path.is_fifo() or path.is_char_device() or str(path) in ("/dev/stdout", "/dev/stderr")


@contextmanager
def naming_a_full_disk(name: object) -> Iterator[None]:
    """Put a file's name in the error of a write that found no room, which has none."""
    try:
        yield
    except OSError as error:
        if error.filename is None and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            error.filename = str(name)
        raise


@contextmanager
def shown_as(path: Path, temporary: Path) -> Iterator[None]:
    """Name `path` in errors about its temporary stand-in, which the user has never seen."""
    try:
        yield
    except OSError as error:
        if error.filename and Path(str(error.filename)).is_relative_to(temporary):
            error.filename = str(path / Path(str(error.filename)).relative_to(temporary))
        raise


@contextmanager
def replacing(path: Path | None) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` once it is whole; None is standard output."""
    if path is None or is_stream(path):
        with (
            naming_a_full_disk(path or "standard output"),
            path.open("wb") if path else nullcontext(sys.stdout.buffer) as stream,
        ):
            yield stream
            stream.flush()
        return
    real = path.resolve()
    partial = real.with_name(f".{real.name[:200]}.{uuid.uuid4().hex}.partial")
    with unwinding_on_signals(), shown_as(path, partial), naming_a_full_disk(partial):
        try:
            with partial.open("wb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            with suppress(OSError):
                shutil.copymode(real, partial)
            partial.replace(real)
        finally:
            partial.unlink(missing_ok=True)


def read_archive(
    path: Path, kind: str, noun: str, cure: str
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the JSON header and the arrays of an .npz file whose header names this `kind`."""
    with importing():
        import numpy as np

    with path.open("rb") as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                if archive.testzip():
                    raise ValueError("a checksum is wrong")
            stream.seek(0)
            arrays = dict(np.load(stream, allow_pickle=False))
            header = json.loads(arrays.pop("header").item())
            if header["format"] != kind or "version" not in header:
                raise ValueError("it has another format")
        except MemoryError:
            raise
        except Exception as error:  # damage can surface as nearly anything
            raise ValueError(f"{path} is damaged, or is not {noun} ({error}). {cure}.") from error
    return header, arrays


def check_version(path: Path, header: dict[str, Any], known: int) -> None:
    """Refuse a file whose format is later than the `known` one."""
    if header["version"] not in range(1, known + 1):
        raise ValueError(
            f"{path} has format version {header['version']}, and this rwcluster reads up to "
            f"version {known}. Upgrade rwcluster."
        )
