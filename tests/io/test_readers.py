"""The readers give the values that each program stored, or refuse its file by name."""

import gzip
import json
import subprocess
import tarfile
from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa
import pytest
import zarr
from pyarrow import feather, parquet
from scipy import sparse

from rwcluster._io import pieces
from rwcluster._io.listing import list_shards
from rwcluster._io.readers.common import Dialect
from rwcluster._io.readers.compression import Room
from rwcluster._io.readers.reading import read_table

from ..cli_helpers import COMMAND, LABEL, POINTS
from ..helpers import assert_equal, same_partition

pytestmark = [
    pytest.mark.usefixtures("cli"),  # for its empty folder
    pytest.mark.filterwarnings("ignore:.*not part in the Zarr format 3"),  # zarr 3.0, of text
]
ROWS = pa.table({"x": POINTS[:, 0], "y": POINTS[:, 1]})


def read(path="in", part=None):
    return read_table(path, Dialect(part=part))


def cells(table):
    return {name: table.columns[i].to_pylist() for i, name in enumerate(table.names)}


def at(path):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    return Path(path)


def in_pieces(path, part=None, memory=10**9):
    cut = pieces.cut_shard(path, Path(path), Dialect(part=part), memory, strict=False)
    return [piece.read(Dialect(part=part), None) for piece in cut]


@pytest.mark.parametrize(
    ("name", "mark"),
    [
        ("Delta", "_delta_log/00000000000000000000.json"),
        ("Iceberg", "metadata/v2.metadata.json"),
        ("Iceberg", "metadata/00001-5f2c7a90-0d1e-4b7a-9c3d-2f6e8a1b4c5d.gz.metadata.json"),
        ("Hudi", ".hoodie/hoodie.properties"),
    ],
)
def test_a_table_that_keeps_deleted_rows_is_refused(cli, name, mark):
    at(f"lake/sales/{mark}").write_text("{}")
    parquet.write_table(ROWS, at("lake/sales/data/a.parquet"))
    Path("link").symlink_to("lake/sales/data")
    for source in ("lake", "lake/sales", "lake/sales/data", "lake/**/*.parquet", "link"):
        assert cli(f"fit {source}").fails_with("sales is a", name, "plain Parquet")
    assert len(cli("fit lake/sales/data/a.parquet -k 3").labels) == 60
    assert cli("fit lake/sales/data/a.parquet -k 3 -o out/").code == 0


def test_a_folder_beside_such_a_table_or_other_metadata_is_read():
    at("sales/_delta_log/0.json").touch()
    at("metadata/samples.metadata.json").touch()
    at("plain/a.csv").touch()
    assert list_shards(("plain",)) == [Path("plain/a.csv")]


def save_to_disk(folder, *parts, **state):
    names = [f"data-{i:05}-of-{len(parts):05}.arrow" for i in range(len(parts))]
    for name, part in zip([*names, "cache-0f3a.arrow"], [*parts, ROWS], strict=True):
        with pa.ipc.new_stream(str(at(f"{folder}/{name}")), part.schema) as stream:
            stream.write_table(part)
    state["_data_files"] = [{"filename": name} for name in names]
    Path(folder, "state.json").write_text(json.dumps(state))
    Path(folder, "dataset_info.json").write_text("{}")


def test_a_saved_dataset_gives_the_files_that_it_lists(cli):
    save_to_disk("in/test", ROWS[:10])
    save_to_disk("in/train", ROWS[10:30], ROWS[30:])
    for source in ("in/train", "in/train/*", "in/train/*.arrow"):
        assert [float(row[0]) for row in cli(f"fit {source}").rows[1:]] == list(POINTS[10:, 0])
    save_to_disk("in/stale", ROWS)
    Path("in/dataset_dict.json").write_text('{"splits": ["train", "test"]}')
    assert [float(row[0]) for row in cli("fit in").rows[1:]] == list(POINTS[:, 0])


def test_a_saved_dataset_that_cannot_be_trusted(cli):
    save_to_disk("in", ROWS, _indices_data_files=[{"filename": "indices.arrow"}])
    assert cli("fit in").fails_with("flatten_indices")
    save_to_disk("in", ROWS, ROWS)
    Path("in/data-00001-of-00002.arrow").unlink()
    assert cli("fit in").fails_with("data-00001-of-00002.arrow", "No such file")
    Path("in/state.json").write_text("{")
    assert cli("fit in").fails_with("Hugging Face", "Save it again")


def test_an_arrow_stream_with_a_long_schema():
    save_to_disk("in", ROWS.replace_schema_metadata({"classes": "name " * 20_000}))
    assert cells(read("in/data-00000-of-00001.arrow")) == ROWS.to_pydict()


def arff(rows):
    head = "@relation r\n@attribute x real\n@attribute name string\n@attribute city string\n@data\n"
    Path("in").write_text(head + rows)


@pytest.mark.parametrize(
    ("rows", "line"),
    [
        ("1,Ann,Rome\n2,New York", 7),
        ("2,New York\n1,Ann,Rome", 6),
        ("1,Ann,Rome\n2 New York", 7),
        ("1 Ann Rome\n2,New York", 7),
        ("1,,New York,,", 6),
        ("1 'a,b,c'", 6),
        ("{0 1, 1 Flat 2 B}", 6),
    ],
)
def test_a_space_does_not_make_up_for_a_missing_arff_value(cli, rows, line):
    arff(rows)
    assert cli("fit in").fails_with(f"line {line} ")


@pytest.mark.parametrize(
    "rows",
    [
        "1,O'Brien,'a, b, c'\n2, ? ,New York",
        "1,O'Brien,'a, b, c',\n2,,?,New York",
        "1 O'Brien 'a, b, c'\n2\t?  \"New York\"",
        "1 O'Brien 'a, b, c'\n{0 2, 1 ?, 2 'New York'}",
    ],
)
def test_arff_values_are_separated_by_commas_or_spaces(rows):
    arff(rows)
    expected = {"x": ["1", "2"], "name": ["O'Brien", "?"], "city": ["a, b, c", "New York"]}
    assert cells(read()) == expected


def test_matrix_market_of_unsigned_integers(cli):
    head = "%%MatrixMarket matrix coordinate unsigned-integer general\n2 2 2\n"
    Path("in").write_text(f"{head}1 2 7\n2 1 4000000000\n")
    assert read().matrix.toarray().tolist() == [[0, 7], [4_000_000_000, 0]]
    Path("in").write_text(f"{head}1 2 7\n2 1 -4\n")
    assert cli("fit in").fails_with("line 4")


@pytest.mark.parametrize(
    "record",
    [
        {"embedding": [0.5, 1.5]},
        {"id": 7, "embedding": [0.5, 1.5], "tags": ["a", "b"], "source": {"page": 1}},
        {"embedding": [0.5, 1.5], "tags": ["a"]},
    ],
)
def test_a_single_record_is_a_row(record):
    for content in (json.dumps(record) + "\n", json.dumps([record], indent=1)):
        Path("in").write_text(content)
        assert cells(read()) == {key: [value] for key, value in record.items()}


@pytest.mark.parametrize(
    "whole",
    [
        {"x": [1, 2], "y": [3, 4]},
        {"x": {"0": 1, "1": 2}},
        {"count": 2, "rows": [{"x": 1}, {"x": 2}]},
        {"count": 2, "page": {"rows": [{"x": 1}], "more": []}},
        {"count": 2, "page": {"rows": [{"x": 1}], "next": 3}},
        {"count": 2, "columns": {"x": [1, 2], "y": [3, 4]}},
        {"columns": ["x"], "index": [0, 1], "data": [[1], [2]]},
    ],
)
def test_an_object_that_is_a_whole_table_is_refused(cli, whole):
    Path("in").write_text(json.dumps(whole))
    assert cli("fit in").fails_with("one JSON object", "orient='records'")


def test_predict_labels_a_single_record(cli):
    lines = [json.dumps({"text": "a", "embedding": point}) for point in POINTS.tolist()]
    Path("all").write_text("\n".join(lines))
    Path("one").write_text(lines[7])
    labels = cli("fit all -k 3 --save-model m").labels
    assert cli("predict m one").labels == labels[7:8]


@pytest.mark.parametrize("write", [parquet.write_table, feather.write_feather])
@pytest.mark.parametrize(("axes", "order"), [(None, range(6)), ([1, 0], [0, 3, 1, 4, 2, 5])])
def test_tensors_are_lists(cli, write, axes, order):
    values, kind = np.tile(POINTS, 3), pa.fixed_shape_tensor(pa.float64(), [2, 3], None, axes)
    tensors = pa.ExtensionArray.from_storage(kind, pa.array(list(values), kind.storage_type))
    write(pa.table({"id": range(60), "image": tensors}), "in")
    assert cells(read())["image"] == values[:, order].tolist()
    assert same_partition(cli("fit in -k 3").labels, LABEL)
    write(pa.table({"image": tensors[:0]}), "in")
    assert not len(read_table("in", Dialect(), may_be_empty=True))


def test_hugging_faces_arrays_are_lists():
    arrays = pa.array([[[1, 2], [3, 4]], None, [[5, 6], [7, 8]]])
    mark = {"ARROW:extension:name": "datasets.features.features.Array2DExtensionType"}
    schema = pa.schema([pa.field("a", arrays.type, metadata=mark), ("b", arrays.type)])
    feather.write_feather(pa.table([arrays, arrays], schema=schema), "in", chunksize=2)
    assert cells(read()) == {"a": [[1, 2, 3, 4], None, [5, 6, 7, 8]], "b": arrays.to_pylist()}


def spark(*vectors):
    parts = {"type": pa.int8(), "size": pa.int32()}
    parts |= {"indices": pa.list_(pa.int32()), "values": pa.list_(pa.float64())}
    parquet.write_table(pa.table({"features": pa.array(vectors, pa.struct(parts.items()))}), "in")


def test_sparks_vectors_are_lists(cli, monkeypatch):
    spark((1, None, None, [1, 2, 3]), (0, 3, [0, 2], [4, 5]), None, (0, 3, [], []))
    expected = [[1, 2, 3], [4, 0, 5], None, [0, 0, 0]]
    assert cells(read())["features"] == expected
    monkeypatch.setattr(pieces, "_MOST_ROWS", 1)
    assert [cells(table)["features"][0] for table in in_pieces("in")] == expected
    spark(*[(0, 9, [2, 5], point) for point in POINTS.tolist()])
    assert same_partition(cli("fit in -k 3").labels, LABEL)


@pytest.mark.parametrize(
    "vector",
    [(0, 3, [3], [1]), (0, 3, [-1], [1]), (0, 3, [0], [1, 2]), (0, None, [], []), (2, 1, [], [1])],
)
def test_a_broken_spark_vector_is_refused(cli, vector):
    spark(vector, (1, None, None, [1, 2, 3]))
    assert cli("fit in").fails_with("'features'", "Spark vector")


def test_long_spark_vectors_do_not_exhaust_the_memory(monkeypatch):
    spark(*[(0, 10_000, [7], [1])] * 100)
    assert max(map(len, in_pieces("in", memory=24 * 10**6))) * 80_000 <= 1.1 * 10**6
    monkeypatch.setattr(Room, "under", lambda _: Room(10**6, "little is free"))
    with pytest.raises(ValueError, match="unpacks to about 8"):
        read()
    spark((0, 2**18, [7], [1]))
    with pytest.warns(UserWarning, match="'features' has sparse vectors.*save_npz"):
        assert cells(read())["features"][0]["indices"] == [7]


def after_a_user_block(size, text=b""):
    with h5py.File("in", "w", userblock_size=size) as file:
        file["X"] = POINTS
    with Path("in").open("r+b") as file:
        file.write(text)


@pytest.mark.parametrize("size", [512, 1024, 2**17])
def test_hdf5_after_a_user_block(size):
    after_a_user_block(size, b"x,y\n1,2\n")
    assert_equal(read().matrix, POINTS)
    assert_equal(in_pieces("in")[0].matrix, POINTS)


def test_what_only_looks_like_a_user_block_is_refused(cli):
    for name, text in {"MATLAB": b"MATLAB 7.3 MAT-file", "Julia": b"HDF5-based Julia Data"}.items():
        after_a_user_block(512, text)
        assert cli("fit in").fails_with(name)
        assert cli("fit in -o out/").fails_with(name)
    after_a_user_block(1024)
    Path("in.gz").write_bytes(gzip.compress(Path("in").read_bytes()))
    assert cli("fit in.gz").fails_with("HDF5", "Give the file itself")
    after_a_user_block(0)
    with tarfile.open("in.tar", "w", format=tarfile.USTAR_FORMAT) as archive:
        archive.add("in")
    assert cli("fit in.tar").fails_with("tar archive")


def test_a_compound_array_is_a_table(cli):
    fields = [
        ("name", "S8"), ("note", h5py.string_dtype()), ("at", [("x", ">f8"), ("y", "<i2")]),
        ("kind", h5py.enum_dtype({"star": 4, "dust": 9})), ("flux", ">f4", (2,)),
    ]  # fmt: skip
    rows = [("é".encode(), "ü", (0.5, 1), 9, [1, 2]), (b"b", "", (1.5, 2), 4, [3, 4])]
    with h5py.File("in", "w") as file:
        file["a/events"] = np.array(rows, fields)
    expected = {
        "name": ["é", "b"], "note": ["ü", ""], "at.x": [0.5, 1.5], "at.y": [1, 2],
        "kind": ["dust", "star"], "flux": [[1, 2], [3, 4]],
    }  # fmt: skip
    assert cells(read()) == cells(in_pieces("in")[0]) == expected
    with h5py.File("in", "a") as file:
        file["waves"] = np.zeros(2, [("x", "f8"), ("phase", "c16")])
        file["a/events"].attrs["index_kind"] = "integer"
    assert cli("fit in").fails_with("--array", "a/events, waves")
    assert cli("fit in --array waves").fails_with("'phase' holds complex128")
    assert cli("fit in --array a/events").fails_with("pandas.read_hdf")


def test_a_missing_compression_plugin_is_named(cli):
    with h5py.File("in", "w") as file:  # HDF5 keeps the filters from 256 to 511 for tests
        options = {"chunks": (2, 2), "compression": 400, "allow_unknown_filter": True}
        file.create_dataset("X", (2, 2), "f8", **options).id.write_direct_chunk((0, 0), b"1234")
        file["plain"] = POINTS
    assert cli("fit in --array X").fails_with("filter 400", "pip install hdf5plugin")
    assert_equal(read(part="plain").matrix, POINTS)


def test_hdf5plugin_is_loaded_if_it_is_installed():
    with h5py.File("in", "w") as file:
        file.create_dataset("X", data=POINTS, **pytest.importorskip("hdf5plugin").Zstd())
    done = subprocess.run([*COMMAND, *"fit in -k 3 -o out.npy".split()], capture_output=True)
    assert done.returncode == 0, done.stderr
    assert same_partition(np.load("out.npy"), LABEL)


KINDS = ["T cell", "B cell", "NK"]
CODES = np.r_[-1, LABEL[1:]].astype("i1")
OBS = {
    "obs_names": [f"c{i}" for i in range(60)],
    "kind": [None, *(KINDS[code] for code in CODES[1:])],
    "depth": list(range(60)),
}
GENES, RAW_GENES = ["LYZ", "CD3E"], ["MS4A1", "LYZ", "CD3E"]
RAW = np.c_[np.zeros(60), POINTS]


class Writer:
    """Lays AnnData out as one of its versions does, or as R does, with bytes in arrays."""

    def __init__(self, root, version):
        self.root, self.version = root, version

    def array(self, path, values):
        values = np.asarray(values)
        if isinstance(self.root, h5py.Group):
            self.root[path] = values.astype("S") if values.dtype.kind == "U" else values
        else:
            kind = str if values.dtype.kind == "U" else values.dtype
            self.root.create_array(path, shape=values.shape, dtype=kind)[...] = values

    def mark(self, path, **attributes):
        for name, value in attributes.items():
            value = np.array(value, "S", ndmin=1) if self.version == "R" else value
            self.root.require_group(path).attrs[name.replace("g_", "g-").replace("n_", "n-")] = (
                value
            )

    def frame(self, path, index, **columns):
        if self.version == "0.6":
            columns = {"index": np.array(index, "S"), **columns}
            self.array(path, np.rec.fromarrays(list(columns.values()), names=list(columns)))
            return self.array("uns/kind_categories", KINDS) if "kind" in columns else None
        self.mark(path, encoding_type="dataframe", _index="_index", column_order=list(columns))
        for name, values in {"_index": index, **columns}.items():
            if name != "kind":
                self.array(f"{path}/{name}", values)
            elif self.version == "0.7":
                self.array(f"{path}/kind", values)
                self.array(f"{path}/__categories/kind", KINDS)
                link = getattr(self.root[f"{path}/__categories/kind"], "ref", "__categories/kind")
                self.root[f"{path}/kind"].attrs["categories"] = link
            else:
                self.array(f"{path}/kind/codes", values)
                self.array(f"{path}/kind/categories", KINDS)
        return None

    def sparse(self, path, matrix):
        if self.version == "0.6":
            self.mark(path, h5sparse_format=matrix.format, h5sparse_shape=matrix.shape)
        else:
            self.mark(path, encoding_type=f"{matrix.format}_matrix")
            self.root[path].attrs["shape"] = matrix.shape
        for name in ("data", "indices", "indptr"):
            self.array(f"{path}/{name}", getattr(matrix, name))

    def anndata(self, genes=GENES):
        raw = "raw." if self.version == "0.6" else "raw/"
        self.array("X", POINTS)
        self.frame("obs", OBS["obs_names"], kind=CODES, depth=OBS["depth"])
        self.frame("var", genes)
        self.sparse("layers/counts", sparse.csc_array(POINTS))
        self.sparse(f"{raw}X", sparse.csr_array(RAW))
        self.frame(f"{raw}var", RAW_GENES)
        if self.version == "0.6":
            self.array("obsm", np.array([(row,) for row in RAW], [("X_pca", "f8", (3,))]))
        else:
            self.array("obsm/X_pca", RAW)
            self.frame("obsm/spots", OBS["obs_names"], x=POINTS[:, 0], y=POINTS[:, 1], kind=CODES)


@pytest.fixture(params=["0.6", "0.7", "0.8", "R", "0.7 zarr2", "0.8 zarr3"])
def version(request):
    """Write AnnData to `in`."""
    version, _, store = request.param.partition(" ")
    if store:
        Writer(zarr.open_group("in", mode="w", zarr_format=int(store[-1])), version).anndata()
    else:
        with h5py.File("in", "w") as file:
            Writer(file, version).anndata()
    return version


def carried(table):
    return {table.names[i]: table.columns[i].to_pylist() for i in sorted(table.annotations)}


def test_every_layout_of_anndata(cli, version):
    raw = "raw.X" if version == "0.6" else "raw/X"
    for part, values in {"X": POINTS, "X_pca": RAW, "layers/counts": POINTS, raw: RAW}.items():
        table = read(part=part)
        assert_equal(sparse.csr_array(table.matrix).toarray(), values)
        assert carried(table) == OBS
    assert read(part="X").names == [*GENES, *OBS]
    assert read(part="X_pca").names == ["column1", "column2", "column3", *OBS]
    frames = [] if version == "0.6" else ["obsm/spots"]
    listed = ", ".join(["X", "layers/counts", "obsm/X_pca", *frames, raw])
    assert cli("fit in").fails_with(f"--array: {listed}.")
    if frames:
        table = read(part="spots")
        assert table.names == ["x", "y", "kind", "obs_names", "obs.kind", "depth"]
        assert cells(table)["y"] == list(POINTS[:, 1])
        done = cli("fit in --array spots -k 3 --truth obs.kind")
        assert "clustering on 2 columns: x, y" in done.err
        assert "ARI 1.0" in done.err


def test_sparse_stores_are_cut_unless_for_workers(version, monkeypatch):
    monkeypatch.setattr(pieces, "_MOST_ROWS", 25)
    tables = in_pieces("in", "raw.X" if version == "0.6" else "raw/X")
    assert_equal(sparse.vstack([table.matrix for table in tables]).toarray(), RAW)
    assert carried(tables[1]) == {name: values[20:40] for name, values in OBS.items()}
    (whole,) = in_pieces("in", "layers/counts")
    assert_equal(whole.matrix.toarray(), POINTS)
    with pytest.raises(ValueError, match=r"sparse.*no workers"):
        pieces.cut_shard("in", Path("in"), Dialect(part="layers/counts"), 10**9, strict=True)


def test_predict_reads_a_sparse_store(cli, monkeypatch):
    monkeypatch.setattr(pieces, "_MOST_ROWS", 25)
    with h5py.File("in", "w") as file:
        Writer(file, "0.8").anndata()
    for part in ("raw/X", "layers/counts"):
        rows = cli(f"fit in --array {part} -k 3 --save-model m").rows
        assert cli(f"predict m in --array {part}").rows == rows


def test_each_matrix_has_the_genes_of_its_own_var():
    with h5py.File("in", "w") as file:
        writer = Writer(file.create_group("mod/rna"), "0.8")  # as in MuData
        writer.anndata(["depth", "LYZ"])
        del writer.root["raw/X"]
        writer.array("raw/X", RAW)
        writer.array("layers/scaled", POINTS)
    assert read(part="mod/rna/raw/X").names == [*RAW_GENES, *OBS]
    names = read(part="mod/rna/layers/scaled").names
    assert names == ["depth", "LYZ", "obs_names", "kind", "obs.depth"]


def test_genes_without_names_are_counted_from_one(cli):
    with h5py.File("in", "w") as file:
        Writer(file, "0.8").anndata(["0", "1"])
    assert "1 column: column1" in cli("fit in --array X --columns 1").err


@pytest.mark.parametrize("name", ["obs/_index", "obs/depth", "var/_index"])
def test_annotations_of_another_length_are_refused(cli, name):
    with h5py.File("in", "w") as file:
        Writer(file, "0.8").anndata()
        del file[name]
        file[name] = np.arange(61)
    assert cli("fit in --array X").fails_with("in is damaged", name[:3])
