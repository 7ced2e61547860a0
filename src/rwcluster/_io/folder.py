"""An output folder with a file for each shard. It appears only when all of them are whole."""

import glob
import gzip
import os
import shutil
import tempfile
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from .._words import listed
from .pieces import Piece
from .writing import format_of

_ROWS_OF_A_PART = 2**22  # of a store, which has no shards of its own
_ABANDONED_SECONDS = 24 * 3600


def plan_files(root: Path, pieces: list[Piece], as_table: bool) -> dict[Path, list[int]]:
    """Return each file's path in the folder, and its pieces. `as_table` rules out .npy."""
    files: dict[Path, list[int]] = {}
    for number, piece in enumerate(pieces):
        name = Path(os.path.abspath(piece.path)).relative_to(root)  # noqa: PTH100
        name = name.with_name(_output_name(name.name, piece, as_table))
        if (own := files.setdefault(name, [])) and pieces[own[0]].path != piece.path:
            raise ValueError(
                f"{pieces[own[0]].name} and {piece.name} would both be written as {name}. "
                "Rename one."
            )
        own.append(number)
    return files


def _output_name(name: str, piece: Piece, as_table: bool) -> str:
    """Keep a shard's name and format where they can be written."""
    with suppress(ValueError):
        kind = format_of(Path(name))
        same = kind == piece.kind or (piece.kind == "other" and kind not in ("parquet", "npy"))
        if same and not (as_table and kind == "npy"):
            return name
    stem = Path(name.removesuffix(".gz")).stem
    if piece.kind == "store":
        return f"{stem}-{piece.first // _ROWS_OF_A_PART:05}.parquet"
    return f"{stem}.parquet"


def check_folder(folder: Path, files: list[Path] | None = None) -> None:
    """Fail now if the folder could not be made, or holds anything but the `files` of this job."""
    real = folder.resolve()
    if real.exists() and not real.is_dir():
        raise ValueError(f"--output {folder} is a file, so it cannot be the output folder.")
    if real.is_mount() or Path.cwd().is_relative_to(real):
        raise ValueError(
            f"--output {folder} cannot be replaced as a whole, as it is a mount point or contains "
            "the working directory. Name a folder in it."
        )
    try:
        tempfile.TemporaryFile(dir=real.parent).close()
    except OSError as error:
        raise ValueError(f"--output {folder} cannot be written: {error.strerror}.") from error
    if files is not None and (others := _others(real, [f for f in files if _is_result(real / f)])):
        raise ValueError(
            f"--output {folder} holds files that are not earlier results for these shards: "
            f"{listed(list(map(str, others)), 3)}. Choose a new or an empty folder."
        )


def check_apart(folder: Path, others: list[tuple[str, Path | None]]) -> None:
    """The folder is replaced as a whole, so nothing else may be in it, nor it among the shards."""
    real = folder.resolve()
    for owner, path in others:
        if path and (path.resolve().is_relative_to(real) or real.is_relative_to(path.resolve())):
            raise ValueError(
                f"--output {folder} and {owner} {path} overlap: one is inside the other. Choose "
                "another --output."
            )


def _is_result(path: Path) -> bool:
    """Say whether a file has labels, and so is not data that happens to have a shard's name."""
    with suppress(OSError, ValueError, EOFError, zlib.error, pa.ArrowException):
        if (kind := format_of(path)) == "npy":
            labels = np.load(path, mmap_mode="r")
            return labels.ndim == 1 and labels.dtype == np.int64
        if kind == "parquet":
            return "cluster" in parquet.read_schema(path).names
        with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as stream:
            return b"cluster" in (line := stream.readline(2**24)) or not line
    return False


def _others(folder: Path, files: list[Path]) -> list[Path]:
    found = (path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir())
    return sorted({path.relative_to(folder) for path in found} - set(files))


@contextmanager
def replacing_folder(folder: Path, files: list[Path]) -> Iterator[Path]:
    """Give a hidden folder to write `files` in, which then takes the place of `folder`."""
    real = folder.resolve()
    for left in real.parent.glob(f".{glob.escape(real.name[:200])}.{'[0-9a-f]' * 32}.partial"):
        if time.time() - left.stat().st_mtime > _ABANDONED_SECONDS:
            shutil.rmtree(left, ignore_errors=True)
    partial, old = (real.with_name(f".{real.name[:200]}.{uuid.uuid4().hex}.partial") for _ in "ab")
    try:
        for name in files:
            (partial / name).parent.mkdir(parents=True, exist_ok=True)
        yield partial
        for name in _others(partial, files):  # of workers that were lost as they wrote
            (partial / name).unlink()
        if absent := [str(name) for name in files if not (partial / name).is_file()]:
            raise ValueError(
                f"The workers wrote {listed(absent, 3)} where this process cannot see it. Put "
                "--output on a file system that they share."
            )
        check_folder(folder, files)
        if real.exists():
            shutil.copymode(real, partial)
            real.rename(old)
        partial.rename(real)
    finally:
        if old.exists() and not real.exists():
            old.rename(real)
        for path in (partial, old):
            shutil.rmtree(path, ignore_errors=True)
