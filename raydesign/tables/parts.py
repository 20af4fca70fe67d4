"""Which files make up a table. A folder's names may hold columns, and its files may be dead."""

import posixpath
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from urllib.parse import unquote

import pyarrow as pa
from pyarrow import fs

from raydesign.core.errors import RaydesignError
from raydesign.tables.contents import Piece
from raydesign.tables.locations import files_at, filesystem_of
from raydesign.tables.streams import File

# Each format's own records, by their path below the table's folder.
_TABLE_FORMATS = {
    "Delta Lake": r"_delta_log(/|$)",
    "Apache Iceberg": r"metadata/[^/]*(\.metadata\.json(\.gz)?|version-hint\.text|\.avro)$",
    "Apache Hudi": r"\.hoodie(/|$)",
    "Apache Paimon": r"snapshot/(snapshot-\d+|LATEST)$",
    "Hive ACID": r"(delete_)?delta_\d+_\d+[^/]*/",
    "Lance": r"_versions/[^/]*\.manifest$",
    "DuckLake": r"ducklake-[^/]*\.parquet$",
    "Spark streaming": r"_spark_metadata(/|$)",
}
_INNER_FOLDER = re.compile(r"[^=]+=.*|data|bucket-\d+")
_CLUTTER = re.compile(r"(?i)~\$.*|thumbs\.db|desktop\.ini|.*_\$folder\$")
_ENDINGS = re.compile(r"(?i)(\.(csv|tsv|txt|xlsx|parquet|snappy|gz|bz2|xz|zst|zip|bak))+$")
_NULL = ("__HIVE_DEFAULT_PARTITION__", "NULL")


@dataclass(frozen=True)
class Part:
    file: File
    partition: Mapping[str, str]
    """Columns that the folders' names hold, as in arm=1/part-0.csv."""


@dataclass(frozen=True)
class PartitionedPiece:
    piece: Piece
    partition: Mapping[str, str]
    any_column: str
    """One that the file has, by which to count its rows."""

    def count(self) -> int:
        return self.piece.count()

    def batches(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        stored = [name for name in columns if name not in self.partition]
        for rows in self.piece.batches(stored or [self.any_column]):
            found = {name: rows[name] for name in stored}
            found |= {name: pa.repeat(value, len(rows)) for name, value in self.partition.items()}
            yield pa.table({name: found[name] for name in columns})


def parts_at(location: str, name: str, any_folder: bool) -> list[Part]:
    """With `any_folder`, a table format's folder is read as the plain files that it holds."""
    filesystem, root = filesystem_of(location)
    root = root.rstrip("/")
    try:
        is_folder = filesystem.get_file_info(root or "/").type == fs.FileType.Directory
        if is_folder and not any_folder:
            _refuse_table_formats(filesystem, root, name)
    except OSError as error:
        raise RaydesignError(f"Cannot read {name}: {error}") from error
    infos = files_at(location)
    if not is_folder:
        return [Part(File(location, infos[0].path, name), {})]
    paths = [info.path for info in infos if not _CLUTTER.fullmatch(info.base_name)]
    if not any_folder:
        _refuse_copies(paths, name)
    inner = (path[len(root) :] for path in paths)
    return [Part(File(location, root + p, name.rstrip("/") + p), _partition(p)) for p in inner]


def _partition(inner_path: str) -> dict[str, str]:
    folders = (folder.partition("=") for folder in inner_path.split("/")[:-1])
    return {
        unquote(key): "" if value in _NULL else unquote(value)
        for key, equals, value in folders
        if key and equals
    }


def _refuse_copies(paths: Sequence[str], name: str) -> None:
    first: dict[str, str] = {}
    for path in paths:
        if (other := first.setdefault(_ENDINGS.sub("", path), path)) != path:
            raise RaydesignError(
                f"{name} holds both {posixpath.basename(other)} and {posixpath.basename(path)}, "
                "so their rows may count twice. Name one of them, or move or rename the other."
            )


def _refuse_table_formats(filesystem: fs.FileSystem, root: str, name: str) -> None:
    """Also where the folder is a partition of such a table, or the table lies further down."""
    found = filesystem.get_file_info(fs.FileSelector(root or "/", recursive=True))
    paths = [info.path[len(root) :] for info in found]
    while _INNER_FOLDER.fullmatch(posixpath.basename(root)) and (root := posixpath.dirname(root)):
        paths += _records_in(filesystem, root)
    listing = "\n".join(paths)
    for table_format, pattern in _TABLE_FORMATS.items():
        if re.search(f"/{pattern}", listing, re.MULTILINE):
            how = (
                ", such as deltalake.DeltaTable(path).to_pyarrow_table()"
                if "Delta" in table_format
                else ""
            )
            raise RaydesignError(
                f"{name} belongs to a table in the {table_format} format, whose files may still "
                "hold deleted or replaced rows. Export its live rows as Parquet or CSV or, in "
                f"Python, pass the table that its own library reads{how}."
            )


def _records_in(filesystem: fs.FileSystem, folder: str) -> list[str]:
    """Without listing the rest of a folder that the user did not name, and may not be able to."""
    paths = []
    for inner in ("_delta_log", ".hoodie", "_spark_metadata", "metadata", "snapshot", "_versions"):
        try:
            found = filesystem.get_file_info(fs.FileSelector(f"{folder}/{inner}"))
        except (OSError, pa.ArrowException):
            continue
        paths += [info.path[len(folder) :] for info in found]
    return paths
