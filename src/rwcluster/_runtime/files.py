"""Writing a file so that a crash loses nothing, and reading an archive that may be damaged."""

import json
import os
import shutil
import sys
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from .imports import importing


def is_stream(path: Path) -> bool:
    """Say whether this is a pipe or a device, which must be written in place."""
    return path.is_fifo() or path.is_char_device() or str(path) in ("/dev/stdout", "/dev/stderr")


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
    except OSError as error:
        if error.filename == str(partial):  # a name that the user has never seen
            error.filename = str(path)
        raise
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
    if header["version"] != known:
        raise ValueError(
            f"{path} has format version {header['version']}, and this rwcluster reads version "
            f"{known}. Upgrade rwcluster."
        )
