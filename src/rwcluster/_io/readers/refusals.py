"""Formats that are not read, and what to do with each."""

import re

HDF5 = b"\x89HDF\r\n\x1a\n"
_AS_TABLE = "Save the table as Parquet, CSV or .npy."
_UNPACK = "Unpack the table first."
_IMAGE = "To cluster its pixels, save them as a .npy table with a row for each."
_BINARY = {
    rb"MATLAB \d": ("a MATLAB file", "Export the matrix with writematrix or parquetwrite."),
    rb"HDF5-based Julia|Julia data file": ("a Julia file (JLD)", _AS_TABLE),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", _AS_TABLE),
    rb"\x80[\x02-\x05]": ("a Python pickle", _AS_TABLE),
    rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]": ("an R data file", "Export it with write.csv."),
    rb"SQLite format 3|.{8}DUCK": ("a database", _AS_TABLE),
    rb"SIMPLE  = +T": ("a FITS file", "Convert it with astropy's Table.read and write."),
    rb"FCS\d\.\d": ("an FCS flow cytometry file", "Export its events as CSV or .npy."),
    rb"\$FL[23]": ("an SPSS file", _AS_TABLE),
    rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0": ("a Stata file", _AS_TABLE),
    rb"\0{12}\xc2\xea\x81\x60": ("a SAS file", _AS_TABLE),
    rb"ORC": ("an ORC file", _AS_TABLE),
    rb"Obj\x01": ("an Avro file", _AS_TABLE),
    rb"LASF": ("a LAS point cloud", "Save its coordinates as .npy or CSV."),
    rb'.{4}\0{4}\{"': ("a safetensors file", "Save the tensor as .npy."),
    rb".{257}ustar": ("a tar archive", _UNPACK),
    rb"7z\xbc\xaf|Rar!\x1a": ("a 7z or RAR archive", _UNPACK),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": ("an image", _IMAGE),
    rb"(?:.{512})*" + HDF5: ("an HDF5 file that is compressed or piped", "Give the file itself."),
}
_NUMBER = r"[-+]?[\d.]+(?:[eEdD][-+]?\d+)?"
_PLACE = rf"(?:[ \t]+{_NUMBER}){{3}}"
_ONE_FRAME = "Save one frame's coordinates as .npy or CSV, for example with ASE or OVITO."
_TEXT = {
    r"ITEM: (?:TIME|UNITS)": (
        "a LAMMPS dump",
        f"{_ONE_FRAME} If it has just one, skip its header with --skip-rows 9, and give --columns.",
    ),
    rf"[ \t]*\d+[ \t\r]*\n(?:[^\n]*\n[ \t]*[A-Z][A-Za-z\d]{{0,3}}|Atoms[^\n]*\n\d+){_PLACE}\s": (
        "an xyz file of atoms",
        f"{_ONE_FRAME} If it has just one, give --skip-rows 2.",
    ),
    r"LAMMPS [^\n]*\n\s*\d+ atoms": ("a LAMMPS data file", _ONE_FRAME),
    r"(?:[^\n]*\n)*?(?:ATOM  |HETATM)[ \d]{5} [^\n]{18}(?:[- \d]{4}\.\d{3}){3}": (
        "a PDB structure",
        _ONE_FRAME,
    ),
    r"ply\r?\nformat |# vtk DataFile|# \.PCD ": (
        "a mesh or point cloud (PLY, VTK or PCD)",
        "Save its points as .npy or CSV.",
    ),
    # Two digits after a colon could be a time of day.
    rf"(?:#[^\n]*\n)*{_NUMBER}(?: qid:\d+)?(?: \d+:{_NUMBER})*? \d+:(?!\d\d){_NUMBER}\s": (
        "in the LIBSVM format",
        "Load it with sklearn's load_svmlight_file, and save it with scipy.sparse.save_npz.",
    ),
    r"%PDF-": ("a PDF document", _AS_TABLE),
    r"(?i)\s*<(?:\?xml|!doctype|html|table)": ("XML or HTML", "Save the table as xlsx or CSV."),
}
_BURIED = {
    "JSON": r'[ \t]*(?:\[?\{"[^"\t\n][^\t\n]*\},?\r?$|\[\s*\{\s*"[^"\n]+":)',
    "ARFF": r"(?i:[ \t]*@relation\s)",
    "Matrix Market": r".{0,12}%%MatrixMarket ",
}
_HEAD = 2**16


def binary_refusal(content: bytes) -> ValueError | None:
    """Return the error for a binary format that is not read, if the content starts like one."""
    head = content[:_HEAD]
    if b"\0" in head:  # the first cell of a text file may spell any mark
        for magic, (name, cure) in _BINARY.items():
            if re.match(magic, head, re.DOTALL):
                return _refusal(name, cure)
    return None


def refuse_text(text: str) -> None:
    for start, (name, cure) in _TEXT.items():
        if re.match(start, text[:_HEAD]):
            raise _refusal(name, cure)


def refuse_buried(head: str) -> None:
    """A format that we read would be taken for delimited text, if other lines stand above it."""
    for name, start in _BURIED.items():
        found = re.search(f"(?m)^{start}", head)
        if found and not head.count('"', 0, found.start()) % 2:  # or it is in a quoted cell
            above = head.count("\n", 0, found.start())
            raise ValueError(
                f"it holds {name} from line {above + 1}, with other text before it. Remove that, "
                f"or give --skip-rows {above}. If it is delimited text, give --delimiter."
            )


def _refusal(name: str, cure: str) -> ValueError:
    return ValueError(f"it is {name}, which rwcluster does not read. {cure}")
