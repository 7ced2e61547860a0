"""From the INPUT arguments to a list of files."""

import glob
import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path
from tempfile import TemporaryDirectory

from .._runtime.files import is_stream, naming_a_full_disk
from .._runtime.signals import unwinding_on_signals
from .datasets import is_bookkeeping, refuse_versioned, saved_dataset
from .readers.stores import is_store

_WILDCARD = re.compile(r"[*?[]")


def names_several(sources: tuple[str, ...]) -> bool:
    """Say whether the input is a folder, a pattern or several files."""
    return len(sources) > 1 or _is_folder(Path(sources[0])) or _is_pattern(sources[0])


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not is_store(path)


def _is_pattern(source: str) -> bool:
    return bool(_WILDCARD.search(source)) and not Path(source).exists()


def list_shards(sources: tuple[str, ...]) -> list[Path]:
    """Return the files in the order given. Those of a folder or pattern go by name, 2 before 10."""
    found: dict[Path, Path] = {}
    for source in sources:
        paths = _matches(source) if _is_pattern(source) else set(_files(Path(source)))
        if not paths:
            raise ValueError(f"{source} {'matches' if _is_pattern(source) else 'holds'} no files.")
        if paths != {Path(source)}:  # a file that is named is the user's own choice
            refuse_versioned(paths)
        for path in sorted(paths, key=_natural):
            if source == "-" or (path.exists() and not (path.is_file() or path.is_dir())):
                raise ValueError(
                    f"{source} can be read only once, but shards are read several times. Save it "
                    "as a file."
                )
            if (real := path.resolve(strict=True)) in found:
                raise ValueError(f"{path} is in the input twice, also as {found[real]}.")
            found[real] = path
    return list(found.values())


def _matches(pattern: str) -> set[Path]:
    """Return the data files that a pattern matches, and those in the folders that it matches."""
    named = len(_fixed_part(pattern).parts)
    return {
        path
        for match in map(Path, glob.glob(pattern, recursive=True))  # noqa: PTH207
        if not (any(map(_is_aside, match.parts[named:])) or is_bookkeeping(match))
        for path in _files(match)
    }


def _fixed_part(source: str) -> Path:
    """Return the path, or as much of a pattern as has no wildcard."""
    if not _is_pattern(source):
        return Path(source)
    return Path(*takewhile(lambda part: not _WILDCARD.search(part), Path(source).parts))


def _is_aside(name: str) -> bool:
    """Spark, Dask and file managers keep their own files under such names."""
    return name.startswith((".", "_"))


def _files(path: Path) -> Iterator[Path]:
    """Yield the data files under a folder, or else the path itself."""
    if not _is_folder(path):
        yield path
        return
    if (members := saved_dataset(path)) is None:
        members = [inner for inner in path.iterdir() if not _is_aside(inner.name)]
    for inner in members:
        yield from _files(inner)


def _natural(path: Path) -> list[tuple[str, int]]:
    runs = re.findall(r"(\D*)(\d*)", str(path))
    return [(text, int(number or -1)) for text, number in runs] + [(str(path), 0)]


def common_folder(sources: tuple[str, ...]) -> Path:
    """Return the folder whose layout the output repeats."""
    folders = (path if _is_folder(path) else path.parent for path in map(_fixed_part, sources))
    return Path(os.path.commonpath(list(map(os.path.abspath, folders))))


@contextmanager
def rereadable(source: str) -> Iterator[tuple[str, Path]]:
    """Give a source's name and file. Standard input or a pipe is copied for the time being."""
    if source != "-" and not is_stream(Path(source)):
        yield source, Path(source)
        return
    name = "standard input" if source == "-" else source
    with unwinding_on_signals(), TemporaryDirectory(prefix="rwcluster-") as folder:
        with (
            naming_a_full_disk(f"the copy of {name} in {Path(folder).parent} (set by TMPDIR)"),
            Path(folder, "input").open("wb") as copy,
            sys.stdin.buffer if source == "-" else Path(source).open("rb") as stream,
        ):
            shutil.copyfileobj(stream, copy)
        yield name, Path(folder, "input")
