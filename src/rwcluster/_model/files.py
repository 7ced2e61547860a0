"""Model files, which hold only arrays and JSON. docs/formats.md describes them."""

import hashlib
import json
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._arrays.backend import to_host
from .._arrays.typing import HostArray
from .._prepare.bits import Bits
from .._runtime.files import check_version, read_archive, replacing
from .._settings import Settings
from .._table.table import numbered_names
from .._version import __version__
from .interface import Fitted, Model
from .local import LocalModel
from .pickles import ADDED_PARAMETERS
from .small import own_results

FORMAT, VERSION = "rwcluster model", 2
_BY_COLUMN = "column_weights", "periods"


class Stored(NamedTuple):
    """What a model file holds, whether Python or the command line wrote it."""

    settings: Settings
    attributes: dict[str, Any]  # the estimator's fitted ones
    model: LocalModel

    @classmethod
    def of(cls, settings: Settings, fitted: Fitted[Model], model: LocalModel) -> "Stored":
        """Add to a fit the attributes that scikit-learn would take from its columns."""
        # These belong to the run, and not to the model.
        settings = replace(settings, n_threads=None, memory_limit=None, verbose=False)
        names, count = fitted.model.schema.all_names, fitted.shape[1]
        attributes = fitted.attributes() | {"n_features_in_": count}
        if len(names) == count and names != numbered_names(count):
            attributes["feature_names_in_"] = np.array(names, object)
        return cls(settings, attributes, model)

    def fitted(self, use: str) -> Fitted[LocalModel]:
        """Return the fit, so that `use` can change it."""
        if self.model.clustering.membership is None:
            raise ValueError(f"{use} needs more than rwcluster 0.1 kept. Fit the model again.")
        return Fitted.of(self.model, self.attributes)


def write_model(path: Path, stored: Stored) -> None:
    parameters, attributes, model = stored.settings.parameters(), stored.attributes, stored.model
    for name in ("metric", "method"):
        if callable(parameters[name]):
            raise ValueError(
                f"A model file holds no code, so a model whose {name} is a function cannot be "
                "saved. Use pickle instead."
            )
    # The file has to work on a machine with no GPU, and a generator's state has been used up.
    seed = parameters["random_state"]
    parameters = parameters | {
        "backend": "auto",
        "memory_limit": None if stored.settings.backend == "dask" else parameters["memory_limit"],
        "random_state": seed if isinstance(seed, int | np.integer) else None,
    }
    for name in _BY_COLUMN:  # JSON's keys are text, so a mapping is stored as pairs
        if hasattr(given := parameters[name], "items"):
            parameters[name] = {"pairs": list(given.items())}
        elif np.ndim(given):
            parameters[name] = list(given)
    model = model._replace(schema=replace(model.schema, by_name=True))
    if model.is_small:
        attributes = attributes | own_results(model, to_host(attributes["walk_lengths_"]).dtype)
    arrays: dict[str, HostArray] = {}
    parts = {"parameters": parameters, "attributes": attributes, "model": model.record()}
    content = _plain(parts, "", arrays)
    header = {"format": FORMAT, "version": VERSION, "release": __version__, "content": content}
    header["sha256"] = _digest(content, arrays)
    with replacing(path) as stream:
        np.savez(stream, header=json.dumps(header), **arrays)  # type: ignore[arg-type]


def read_model(path: Path) -> Stored:
    """Open a model file of any version, with its arrays in NumPy."""
    cure = "Copy it again, or fit and save the model again"
    header, arrays = read_archive(path, FORMAT, "a model file", cure)
    check_version(path, header, VERSION)
    try:
        if header["sha256"] != _digest(header["content"], arrays):
            raise ValueError("its checksum is wrong")
        parameters, attributes, record = _rebuilt(header["content"], arrays).values()
        _check_indices(record)
        if not all(name.endswith("_") and not name.startswith("_") for name in attributes):
            raise ValueError("it sets more than fitted attributes")
        for name in _BY_COLUMN:
            if isinstance(given := parameters.get(name), dict):
                parameters[name] = dict(given["pairs"])
        settings = Settings(**ADDED_PARAMETERS | parameters)
        return Stored(settings, attributes, LocalModel.from_record(record, settings.metric))
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise ValueError(f"{path} is damaged ({error}). {cure}.") from error


def _plain(value: Any, name: str, arrays: dict[str, HostArray]) -> Any:
    """Return a value as JSON, in which each of its arrays is a name in `arrays`."""
    value = to_host(value)
    if sparse.issparse(value):
        parts = {part: getattr(value, part) for part in ("data", "indices", "indptr", "shape")}
        return {"$csr": _plain(parts, name, arrays)}
    if isinstance(value, np.ndarray):
        if value.dtype == object:
            return {"$text": value.tolist()}
        arrays[name] = value
        return {"$array": name}
    if isinstance(value, dict):
        return {
            key: _plain(inner, f"{name}.{key}".lstrip("."), arrays) for key, inner in value.items()
        }
    if isinstance(value, list | tuple):
        return [_plain(inner, f"{name}.{place}", arrays) for place, inner in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value


def _rebuilt(value: Any, arrays: dict[str, HostArray]) -> Any:
    match value:
        case {"$array": name}:
            return arrays[name]
        case {"$text": cells}:
            return np.array(cells, object)
        case {"$csr": parts}:
            *parts, shape = _rebuilt(parts, arrays).values()
            matrix = sparse.csr_array(tuple(parts), tuple(shape))
            matrix.check_format()
            return matrix
        case dict():
            return {key: _rebuilt(inner, arrays) for key, inner in value.items()}
        case list():
            return [_rebuilt(inner, arrays) for inner in value]
    return value


def _digest(content: Any, arrays: dict[str, HostArray]) -> str:
    digest = hashlib.sha256(json.dumps(content).encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode())
        digest.update(np.ascontiguousarray(array).ravel().view(np.uint8).data)
    return digest.hexdigest()


def _check_indices(model: dict[str, Any]) -> None:
    """Compiled kernels take indices on trust, and would crash on one that is out of range."""
    count, rows = len(model["points"]), len(model["of_row"])
    for name, length, least, end in (
        ("rank", count, 0, count),
        ("particle_of_row", rows, -1, count),
        ("of_row", rows, 0, count),
        ("label", count, -1, model["numbers"]),
        ("leaf", count, 0, model["tree"][0] if model["tree"] else count),
    ):
        index = model[name]
        if index.shape != (length,) or not least <= index.min() <= index.max() < end:
            raise ValueError(f"its table {name!r} does not fit the others")
    if model["source"] == "bits" and not Bits(**model["data"]).is_sound(count):
        raise ValueError("its bits do not fit its other tables")
