"""Asking the workers, before any long work, whether they have this release and see the files."""

import os
import pkgutil
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._version import __version__

_PATIENCE = 5.0  # seconds, for which a network file system may hide a new file


def wait_for_a_worker(client: Any, log: Callable[[str], None] = lambda line: None) -> None:
    """An adaptive cluster starts workers only once it has a task, so give it one."""
    if not client.nthreads():
        log("waiting for the cluster's first worker")
    while not client.nthreads():
        client.submit(os.getpid, pure=False).result()


def check_releases(client: Any) -> None:
    """Refuse a cluster that lacks this release, whose tasks would fail in obscure ways."""
    wait_for_a_worker(client)
    asked = pkgutil.resolve_name, "rwcluster:__version__"
    found = {f"worker {name}": own for name, own in client.run(*asked, on_error="return").items()}
    try:  # it unpickles the tasks
        found["scheduler"] = client.run_on_scheduler(*asked)
    except ImportError as error:
        found["scheduler"] = error
    for process, version in found.items():
        if isinstance(version, str | ImportError) and version != __version__:
            theirs = f"rwcluster {version}" if isinstance(version, str) else "no rwcluster"
            raise ValueError(
                f"The Dask {process} has {theirs}. Install rwcluster {__version__} for the "
                "scheduler and all workers."
            )


def check_paths(client: Any, inputs: Sequence[Path], output: Path | None) -> None:
    """Refuse workers that do not see the `inputs`, or cannot write the folder `output` for us."""
    sizes = {path.absolute(): _size(path) for path in inputs}
    for worker, path in client.run(_first_unseen, sizes).items():
        if path:
            raise ValueError(
                f"The Dask worker {worker} does not see {path}, or has another file there. Put the "
                "input on a file system that all hosts share, under the same path."
            )
    if output is None:
        return
    # A folder of the same name may be each host's own, so they have to find a new one in it.
    with tempfile.TemporaryDirectory(prefix=".rwcluster-", dir=output.resolve().parent) as probe:
        Path(probe).chmod(0o777 & ~_umask())  # as the output's folders will be
        for worker, cause in client.run(_try_writing, Path(probe)).items():
            if cause:
                raise ValueError(
                    f"The Dask worker {worker} cannot write --output {output}: {cause}. Put it on "
                    "a file system that all hosts share, or write one file, such as all.parquet."
                )


def _umask() -> int:
    os.umask(found := os.umask(0o077))
    return found


def _size(path: Path) -> int | None:
    """That of a folder, such as a Zarr store, depends on who looks."""
    return path.stat().st_size if path.is_file() else None


def _first_unseen(sizes: dict[Path, int | None]) -> Path | None:
    unseen = (p for p, size in sizes.items() if not os.access(p, os.R_OK) or _size(p) != size)
    return next(unseen, None)


def _try_writing(folder: Path) -> str:
    """Return why this process cannot write in a folder that another has just made, if it cannot."""
    end = time.monotonic() + _PATIENCE
    while not folder.is_dir():
        if time.monotonic() > end:
            return f"it does not see the same {folder.parent} as this process"
        with suppress(OSError):
            any(folder.parent.iterdir())  # which makes NFS look again
        time.sleep(0.2)
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        return str(error.strerror)
    return ""
