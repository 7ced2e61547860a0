"""Opening an HDF5 file or a Zarr store, and finding the array to read in it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from ..._runtime.imports import importing
from ..._table.table import Table
from .anndata import annotated, is_anndata
from .common import pick
from .nodes import field_names, is_frame, is_group, read_node, shape_of, size_of, sparse_format
from .refusals import HDF5, binary_refusal

_USER_BLOCK = 512  # or any larger power of two


def is_store(path: Path) -> bool:
    """Say whether this is Zarr or HDF5, whose signature may follow a block of the user's own."""
    if path.is_dir():
        return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))
    if not path.is_file():  # a pipe can be read only once
        return False
    with path.open("rb", buffering=0) as stream:
        start, head, marks = stream.tell(), stream.read(_USER_BLOCK), []
        for power in range((path.stat().st_size // _USER_BLOCK).bit_length()):
            stream.seek(start + (_USER_BLOCK << power))
            marks.append(stream.read(len(HDF5)))
        stream.seek(start)  # /dev/stdin may share its place with other readers
    # MATLAB and Julia store matrices transposed behind such a block, and tar's header is as long.
    return head.startswith(HDF5) or (HDF5 in marks and not binary_refusal(head))


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Yield the root of a store. Damage that is met while it is open comes as an OSError."""
    name = "zarr" if path.is_dir() else "h5py"
    try:
        with importing():
            library = import_module(name)
    except ImportError as error:
        raise ImportError(
            f'Reading {path} needs {name}. Install it: pip install "rwcluster[formats]"'
        ) from error
    try:
        if name == "zarr":
            yield library.open(str(path), mode="r")
        else:
            with library.File(path, "r", locking=False) as file, _plugins(file, library):
                yield file
    except (RuntimeError, LookupError, TypeError) as error:  # which is how they report damage
        raise OSError(str(error)) from error


@contextmanager
def _plugins(file: Any, h5py: Any) -> Iterator[None]:
    """Load the compression filters of hdf5plugin, and tell the lack of a filter from damage."""

    def lacking(_: str, node: Any) -> int | None:
        if not isinstance(node, h5py.Dataset):
            return None
        pipeline = node.id.get_create_plist()
        filters = (pipeline.get_filter(i)[0] for i in range(pipeline.get_nfilters()))
        return next((number for number in filters if not h5py.h5z.filter_avail(number)), None)

    with suppress(ImportError), importing():
        import_module("hdf5plugin")
    try:
        yield
    except OSError as error:
        if number := file.visititems(lacking):
            raise ValueError(
                f"it is compressed with HDF5's filter {number}, which needs a plugin. Run pip "
                "install hdf5plugin, or set HDF5_PLUGIN_PATH if that lacks the filter."
            ) from error
        raise


class _Field:
    """One field of a compound array, as an array. AnnData before 0.7 kept its embeddings so."""

    def __init__(self, array: Any, name: str) -> None:
        self._array, self._name, self.attrs = array, name, array.attrs
        self.shape, self.dtype = array.shape + array.dtype[name].shape, array.dtype[name].base

    def __getitem__(self, rows: slice) -> Any:
        return self._array[rows][self._name]


def _tables(group: Any, path: str = "", in_anndata: bool = False) -> Iterator[tuple[str, Any]]:
    """Yield the name and the node of all that has rows and columns, except AnnData's notes."""
    in_anndata = in_anndata or is_anndata(group)
    for name in sorted(group.keys()) if path.count("/") < 8 else ():  # links may form a circle
        if (node := group.get(name)) is None:
            continue
        if in_anndata and name == "obsm" and field_names(node):
            yield from ((f"{path}obsm/{key}", _Field(node, key)) for key in field_names(node))
        elif is_frame(node) or field_names(node):
            if not in_anndata or path.endswith("obsm/"):
                yield path + name, node
        elif len(shape_of(node)) == 2:
            yield path + name, node
        elif is_group(node):
            yield from _tables(node, f"{path}{name}/", in_anndata)


def _chosen(root: Any, part: str | None) -> tuple[str, Any]:
    """Return the name and the node of the array that `part` names, or else of the only one."""
    if shape_of(root) or not is_group(root):
        return "", root
    tables = dict(_tables(root))
    # AnnData's users know an embedding by its key alone.
    for name in (part.strip("/"), f"obsm/{part}") if part else ():
        if name in tables:
            return name, tables[name]
        if hasattr(node := root.get(name), "shape") and not field_names(node):  # a single column
            return name, node
    if not tables:
        raise ValueError("it has no array with rows and columns. Save the table as one array.")
    return (name := pick(list(tables), part, "array")), tables[name]


def measure_store(path: Path, part: str | None) -> tuple[int, int, str | None]:
    """Return the chosen array's number of rows, its bytes in memory, and its sparse format."""
    with _opened(path) as root:
        _, node = _chosen(root, part)
        return (shape_of(node) or (1,))[0], size_of(node), sparse_format(node)


def read_store(path: Path, part: str | None, rows: slice = slice(None)) -> Table:
    """Read a run of the chosen array's rows."""
    with _opened(path) as root:
        name, node = _chosen(root, part)
        if "index_kind" in node.attrs:  # the names and categories of its columns are pickled
            raise ValueError(
                "it is a table of pandas' HDFStore, which rwcluster does not read. Convert it "
                "with pandas.read_hdf and to_parquet."
            )
        return annotated(read_node(node, rows), root, name, shape_of(node), rows)
