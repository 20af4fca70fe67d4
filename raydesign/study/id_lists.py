"""Open the people whom a call names. Late imports let `status` start at once."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

from raydesign.core.arguments import listed
from raydesign.core.files import LocalPath, require_writable
from raydesign.study.log import Plan

if TYPE_CHECKING:
    from raydesign.tables.options import ReadOptions
    from raydesign.tables.table import Source, Table


def as_table(people: Source, plan: Plan) -> Source:
    """A list of ids serves for a table of them."""
    if not (isinstance(people, list | tuple | set) or hasattr(people, "dtype")):
        return people
    import pandas as pd

    return pd.DataFrame({plan.id_column: listed(people)})


def people_in(
    source: Source, plan: Plan, read: ReadOptions | None, out: LocalPath | None = None
) -> Table | None:
    """`out` is a file that the same call will write."""
    if source is None:
        return None
    from raydesign.study.sources import open_population

    table = open_population(plan, as_table(source, plan), read)
    if out is not None:
        require_writable(out, table.location)
    for note in table.notes:
        logging.getLogger("raydesign").warning(note)
    return table
