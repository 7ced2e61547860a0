"""Reading a whole input into this process, and fitting it there."""

import hashlib
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np
from pyarrow import compute
from scipy import sparse

from ..._groups.agglomerate import is_uncompiled
from ..._io.input import Input
from ..._model.fit import fit_known
from ..._model.following import ContradictionError
from ..._model.interface import Fitted
from ..._model.known import Known
from ..._model.local import LocalModel
from ..._resources.team import Team
from ..._runtime import jit
from ..._settings import Settings
from ..._table.encoding import Encoded, learn
from ..._table.rows import Rows
from ..._table.scaling import with_units
from ..._table.schema import Schema
from ..._walk.loop import Drive
from .job import Job

# Sizes, as rows times (columns + 30), up to which Python alone is done sooner than compiled code
_TINY = 24_000  # would be loaded: 750 rows of 2 columns, or 180 of 100,
_SMALL = 500_000  # or would be compiled, with time to spare: 15,000 rows of 2 columns


class Loaded(NamedTuple):
    """An input that is ready for any number of fits."""

    input: Input
    rows: Rows  # as they were read
    schema: Schema
    encoded: Encoded

    @classmethod
    def of(cls, job: Job, settings: Settings) -> "Loaded":
        (found, rows), selection = job.survey(), job.options.selection
        assert rows is not None
        if rows.classes is not None and rows.classes.null_count == len(rows.classes):
            raise ValueError(f"--truth: column {selection.truth!r} holds no classes.")
        schema, numbers = found.reader.schema, rows.values.numbers
        schema = with_units(schema, numbers, selection.scale, selection.missing)
        job.note_gaps(found.gaps)
        with without_compiling(job, settings, numbers):
            schema, encoded = learn(schema, rows.values, rows.weight, settings)
        job.note_unrelated(schema)
        return cls(found, rows, schema, encoded)

    def fit(self, job: Job, settings: Settings, team: Team, drive: Drive) -> Fitted[LocalModel]:
        """Fit on the job's device. The fitted arrays are NumPy's."""
        rows, known = (self.schema, self.encoded, self.rows.weight), None
        if (cells := self.rows.known) is not None:
            known = Known.of(cells.to_numpy(zero_copy_only=False), len(cells))
            if known is None:
                raise ValueError(
                    f"--known: column {job.options.selection.known!r} holds no labels."
                )
        try:
            return fit_known(*rows, known, settings, team, drive, job.backend)
        except ContradictionError as error:  # a file's rows are counted from 1
            places, labels = error.args
            raise ContradictionError((self.rows.kept[places] + 1).tolist(), labels) from None

    def fingerprint(self, with_classes: bool = False) -> str:
        """Hash the exact bits of what is clustered. Checkpoints and sweep runs store this."""
        (X, gaps, _), classes = self.encoded, self.rows.classes if with_classes else None
        if classes is not None:
            classes = compute.index_in(classes, classes.unique().drop_null()).fill_null(-1)
        digest = hashlib.sha256(f"{X.shape} {X.dtype}".encode())
        parts = (X.data, X.indices, X.indptr) if sparse.issparse(X) else (X,)
        for array in (*parts, self.rows.weight, classes, gaps and gaps.known):
            if array is not None:
                digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()


def without_compiling(job: Job, settings: Settings, X: Any) -> AbstractContextManager[None]:
    """Interpret the kernels if Python alone is done before compiled code would be ready."""
    (rows, columns), plain = X.shape, settings.one_step and settings.n_walks == 1
    # In float32 the engines round differently, and a table should give what the library gives.
    on_host = settings.engine == "auto" and job.backend.name == "numpy" and X.dtype == float
    size = rows * (columns + 30)
    # MPI processes have to agree on the engine, whatever each one's disk holds.
    if not (plain and on_host) or job.team.size > 1 or size > _SMALL or jit.is_loaded():
        return nullcontext()
    return jit.interpreted() if size <= _TINY or is_uncompiled() else nullcontext()
