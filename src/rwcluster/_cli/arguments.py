"""The options that all commands share, as typed records."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, TypeVar

from .._io.readers.common import Dialect
from .._settings import Settings
from .._table.choice import Selection

Record = TypeVar("Record")


def picked(kind: type[Record], given: Mapping[str, Any], **more: Any) -> Record:
    """Return a dataclass with those of its fields that Click has `given`, and `more`."""
    names = {field.name for field in fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: value for name, value in given.items() if name in names} | more)


@dataclass(frozen=True)
class Options:
    """Each plain field is the option of that name. A command that lacks one has its default."""

    sources: tuple[str, ...]
    output: Path | None  # None is standard output
    ends_in_slash: bool | None  # the output, as it was typed; None if it cannot be a folder
    dialect: Dialect
    selection: Selection
    parameters: Mapping[str, Any]  # the fields of `Settings`, not yet checked
    verbose: bool
    backend: str
    device: str | None
    memory_limit: str | None
    n_threads: int | None
    probabilities: bool = False
    levels: bool = False
    overwrite: bool = False
    mpi: bool = False
    workers: int | None = None
    scheduler: str | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        output = given["output"]  # text if it may be a folder, since a Path drops the last slash
        return picked(
            cls,
            given,
            output=None if output is None or str(output) == "-" else Path(output),
            ends_in_slash=None if isinstance(output, Path) else str(output).endswith(("/", os.sep)),
            dialect=picked(Dialect, given),
            selection=picked(Selection, given),
            parameters={f.name: given[f.name] for f in fields(Settings) if f.name in given},
        )

    @property
    def on_workers(self) -> bool:
        return bool(self.workers or self.scheduler)


@dataclass(frozen=True)
class FitOptions:
    report: Path | None
    save_model: Path | None
    plots: tuple[str, ...]
    dashboard: int | None
    checkpoint: Path | None
    checkpoint_every: float

    @property
    def wants_page(self) -> bool:
        return self.report is not None and self.report.suffix.lower() == ".html"


@dataclass(frozen=True)
class PredictOptions:
    model: Path
    count: int | None
    missing: str | None


@dataclass(frozen=True)
class SweepOptions:
    methods: str
    b_values: list[int]
    seeds: list[int]
    task: str | None
