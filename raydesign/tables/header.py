"""Find the header among the first rows of a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Sequence

from raydesign.columns.ids import shielded
from raydesign.core.errors import RaydesignError
from raydesign.tables.limits import MAX_COLUMNS

_PLACEHOLDER = re.compile(r"unnamed: ?\d+|__index_level_\d+__", re.IGNORECASE)
_NUMBER = re.compile(r"-?\d+([.,]\d+)?")


def header_index(rows: Sequence[Sequence[str]], width: int) -> int:
    """The first row that is about as full as the data. Rows above it are a title."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    counts = sorted(filter(None, filled)) or [0]
    typical = counts[3 * len(counts) // 4]
    needed = max(0.7 * typical, min(2, max(filled)))
    full = (i for i, row in enumerate(rows) if filled[i] >= needed and len(row) <= width)
    return next((i for i in full if not rows[i][0].startswith("# ")), 0)


def _unshielded(name: str) -> str:
    """We write the column @id as '@id, so that a spreadsheet does not run it."""
    bare = name.lstrip("'")
    return name if shielded(bare) == bare else bare


def column_names(header: Sequence[str], source: str) -> list[str]:
    """Trimmed, with "" for a column that has no name."""
    if len(header) > MAX_COLUMNS:
        raise RaydesignError(
            f"{source} has {len(header):,} columns, and the limit is {MAX_COLUMNS:,}."
        )
    trimmed = (" ".join(name.replace("\ufeff", "").split()) for name in header)
    names = ["" if _PLACEHOLDER.fullmatch(name) else name for name in trimmed]
    plain = [_unshielded(name) for name in names]
    if len(set(plain)) == len(set(names)):
        names = plain
    named = [name for name in names if name]
    counting = named == [str(index) for index in range(len(named))]
    if not named or (all(map(_NUMBER.fullmatch, named)) and not counting):
        raise RaydesignError(f"{source} has no header. Add a first row that names the columns.")
    for name, count in Counter(named).items():
        if count > 1:
            raise RaydesignError(
                f"{source} has {count} columns named {name!r}. Its first row must give each "
                "column a name of its own."
            )
    return names
