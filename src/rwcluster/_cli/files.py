"""Writing files so that no crash or mistake loses anything."""

import errno
import glob
import json
import os
import shutil
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO


def is_stream(path: Path) -> bool:
    """Say whether this is a pipe or a device, which must be written in place."""
    return path.is_fifo() or path.is_char_device() or str(path) in ("/dev/stdout", "/dev/stderr")


def check_destinations(inputs: list[Path], destinations: list[tuple[str, Path | None]]) -> None:
    """Fail now if a file could not be written later, or would replace another of this job's."""
    taken = [("the input", path) for path in inputs]
    for option, path in destinations:
        if path is None or is_stream(path):
            continue
        for owner, other in taken:
            both_exist = path.exists() and other.exists()
            if path.samefile(other) if both_exist else path.resolve() == other.resolve():
                raise ValueError(f"{option} {path} would overwrite {owner}. Choose another path.")
            if other.is_dir() and path.resolve().is_relative_to(other.resolve()):
                raise ValueError(
                    f"{option} {path} is inside {owner}, {other}. Choose another path."
                )
        taken.append((f"the file of {option}", path))
        try:
            if path.is_dir():
                raise OSError(errno.EISDIR, "it is a folder")
            if path.exists() and not os.access(path, os.W_OK):
                raise OSError(errno.EACCES, "it is read-only")
            tempfile.TemporaryFile(dir=path.resolve().parent).close()
        except OSError as error:
            raise ValueError(f"{option} {path} cannot be written: {error.strerror}.") from error


@contextmanager
def replacing(path: Path | None) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` once it is whole; None is standard output."""
    if path is None:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    if is_stream(path):
        with path.open("wb") as stream:
            yield stream
        return
    path = path.resolve()
    partial = path.with_name(f".{path.name[:200]}.{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        with suppress(OSError):
            shutil.copymode(path, partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def remove_leftovers(path: Path) -> None:
    """Remove the temporary files of writers of `path` that were killed, an hour or more ago."""
    path = path.resolve()
    for partial in path.parent.glob(f".{glob.escape(path.name[:200])}.{'[0-9a-f]' * 32}.partial"):
        with suppress(OSError):
            if time.time() - partial.stat().st_mtime > 3600:
                partial.unlink()


def write_json(path: Path, record: dict[str, Any]) -> None:
    with replacing(path) as stream:
        stream.write(json.dumps(record, indent=2).encode() + b"\n")
