"""Checking a command's output files before the work starts, and tidying up beside them."""

import errno
import glob
import json
import os
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._runtime.files import is_stream, replacing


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
