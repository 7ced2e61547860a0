"""Folders in which another program keeps a table, and says which of the files are its rows."""

import json
from collections.abc import Iterable
from pathlib import Path

# A pattern that marks a table's folder, the table's format, and what reads its current rows.
_VERSIONED = [
    ("_delta_log", "a Delta", "Spark or the package deltalake"),
    ("metadata/v[0-9]*.metadata.json*", "an Iceberg", "Spark or the package pyiceberg"),
    ("metadata/[0-9]*-*.metadata.json*", "an Iceberg", "Spark or the package pyiceberg"),
    (".hoodie", "a Hudi", "Spark"),
]


def refuse_versioned(files: Iterable[Path]) -> None:
    """Refuse files anywhere inside a table that keeps its deleted and replaced rows on disk."""
    folders = {folder.resolve() for folder in {file.parent for file in files}}
    for folder in sorted(folders.union(*(folder.parents for folder in folders))):
        for mark, name, reader in _VERSIONED:
            if any(folder.glob(mark)):
                raise ValueError(
                    f"{folder} is {name} table, whose files also hold rows that were deleted or "
                    f"replaced. Read it with {reader}, and save its rows as plain Parquet in "
                    "another folder."
                )


def saved_dataset(folder: Path) -> list[Path] | None:
    """Return the data files or splits of a folder from Hugging Face's `save_to_disk`, or None."""
    splits, state = folder / "dataset_dict.json", folder / "state.json"
    try:
        if splits.is_file():
            return [folder / name for name in json.loads(splits.read_bytes())["splits"]]
        if not (state.is_file() and (folder / "dataset_info.json").is_file()):
            return None
        notes = json.loads(state.read_bytes())
        files = [folder / file["filename"] for file in notes["_data_files"]]
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(
            f"{folder} is a Hugging Face dataset whose list of files is damaged. Save it again."
        ) from error
    if notes.get("_indices_data_files"):
        raise ValueError(
            f"{folder} is from an old version of Hugging Face's datasets, and still holds rows "
            "that were filtered out. Call flatten_indices on it, and save it again."
        )
    return files


def is_bookkeeping(file: Path) -> bool:
    """Say whether a file is one of the notes or caches that lie beside a saved dataset's rows."""
    own = saved_dataset(file.parent) if file.suffix in (".arrow", ".json") else None
    return own is not None and file not in own
