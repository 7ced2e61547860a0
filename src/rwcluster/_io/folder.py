"""An output folder with a file for each shard. It appears only when all of them are whole."""

import glob
import os
import shutil
import tempfile
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from .._runtime.files import shown_as
from .._runtime.signals import unwinding_on_signals
from .._words import listed
from .earlier import holds_result_for, is_marked, mark, signature
from .pieces import Piece
from .readers.common import Dialect
from .writing import format_of

Files = dict[Path | None, Sequence[int]]  # where to write, and the numbers of the pieces for each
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


def check_folder(folder: Path) -> None:
    """Fail now if the folder could not be made or replaced."""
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


def check_apart(folder: Path, others: list[tuple[str, Path | None]]) -> None:
    """The folder is replaced as a whole, so nothing else may be in it, nor it among the shards."""
    real = folder.resolve()
    for owner, path in others:
        if path and (path.resolve().is_relative_to(real) or real.is_relative_to(path.resolve())):
            raise ValueError(
                f"--output {folder} and {owner} {path} overlap: one is inside the other. Choose "
                "another --output."
            )


def output_folder(
    folder: Path,
    files: dict[Path, list[int]],
    pieces: list[Piece],
    dialect: Dialect,
    overwrite: bool,
) -> AbstractContextManager[Files]:
    """Fail now unless all that the folder holds may be replaced. Enter the result to write `files`.

    Only files with a result's name are ever replaced. Without `overwrite`, they have to be results.
    """
    real, approved, refused = folder.resolve(), {}, []
    _check_known(folder, [name for name in _contents(real) if name not in files])
    for name in _contents(real):
        approved[name], own = signature(real / name), [pieces[i] for i in files[name]]
        if not (overwrite or is_marked(real / name) or holds_result_for(real / name, own, dialect)):
            refused.append(name)
    _check_known(folder, refused, ", or give --overwrite to replace them")
    return _replacing_folder(folder, files, approved)


def _check_known(folder: Path, others: list[Path], cure: str = "") -> None:
    if others:
        raise ValueError(
            f"--output {folder} holds files that are not earlier results for these shards: "
            f"{listed(list(map(str, others)), 3)}. Choose a new or an empty folder{cure}."
        )


def _contents(folder: Path) -> list[Path]:
    found = (path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir())
    return sorted(path.relative_to(folder) for path in found)


@contextmanager
def _replacing_folder(
    folder: Path, files: dict[Path, list[int]], approved: dict[Path, bytes]
) -> Iterator[Files]:
    """Give the files' paths in a hidden folder, which then takes the place of `folder`."""
    real = folder.resolve()
    for left in real.parent.glob(f".{glob.escape(real.name[:200])}.{'[0-9a-f]' * 32}.partial"):
        if time.time() - left.stat().st_mtime > _ABANDONED_SECONDS:
            shutil.rmtree(left, ignore_errors=True)
    partial, old = (real.with_name(f".{real.name[:200]}.{uuid.uuid4().hex}.partial") for _ in "ab")
    with unwinding_on_signals(), shown_as(folder, partial):
        try:
            for name in files:
                (partial / name).parent.mkdir(parents=True, exist_ok=True)
            yield {partial / name: own for name, own in files.items()}
            _finish(partial, set(files))
            # Files may have come or changed while the job ran.
            changed = (n for n in _contents(real) if approved.get(n) != signature(real / n))
            _check_known(folder, [n for n in changed if n not in files or not is_marked(real / n)])
            if real.exists():
                shutil.copymode(real, partial)
                real.rename(old)
            partial.rename(real)
        finally:
            if old.exists() and not real.exists():
                old.rename(real)
            for path in (partial, old):
                shutil.rmtree(path, ignore_errors=True)


def _finish(folder: Path, files: set[Path]) -> None:
    """See that a new folder holds just these files, and mark them as results."""
    written = set(_contents(folder))
    for name in written - files:  # of workers that were lost as they wrote
        (folder / name).unlink()
    if absent := sorted(map(str, files - written)):
        raise ValueError(
            f"The workers wrote {listed(absent, 3)} where this process cannot see it. Put "
            "--output on a file system that they share."
        )
    for name in files:
        mark(folder / name)
