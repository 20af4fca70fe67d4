"""`raydesign.Policy`. It needs neither Ray nor torch."""

from __future__ import annotations

import logging
import os
from contextlib import nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, overload

import pyarrow as pa

from raydesign.analysis.policy_file import SavedPolicy
from raydesign.analysis.scores import find_id_column, write_scores
from raydesign.analysis.sql import case_expression
from raydesign.columns.values import Spelling, loose
from raydesign.core.errors import RaydesignError
from raydesign.core.files import LocalPath, require_writable
from raydesign.core.threads import one_thread
from raydesign.findings.answer import Scored
from raydesign.findings.rule import Branch
from raydesign.report.scored import on_scored
from raydesign.tables.options import ReadOptions, or_default
from raydesign.tables.table import Source, open_table
from raydesign.tables.writing import table_writer

if TYPE_CHECKING:
    import pandas as pd

logger = logging.getLogger("raydesign")


class Policy:
    """The encoding, the model, the costs and the advice that `analyze` saved with `policy`."""

    def __init__(self, path: LocalPath) -> None:
        self._path, self._saved = path, SavedPolicy.load(path)

    @classmethod
    def load(cls, path: LocalPath) -> Policy:
        """The file is JSON, and no code in it is ever run."""
        return cls(path)

    def __repr__(self) -> str:
        return f"Policy.load({os.fspath(self._path)!r})"

    @overload
    def score(
        self, table: Source, *, id: str | None = None, read: ReadOptions | None = None
    ) -> pd.DataFrame: ...

    @overload
    def score(
        self,
        table: Source,
        *,
        out: LocalPath,
        id: str | None = None,
        read: ReadOptions | None = None,
    ) -> None: ...

    def score(
        self,
        table: Source,
        *,
        out: LocalPath | None = None,
        id: str | None = None,
        read: ReadOptions | None = None,
    ) -> pd.DataFrame | None:
        """Each row's `uplift`, `rank`, `treat` and `action`, as `analyze` writes them to `scores`.

        Ranks, and any budget, are within this table. Each feature is compared with the analysis's,
        and a change is warned of. A column that has mostly new labels is refused.

        Args:
            table: A path or URI, a DataFrame or an Arrow table, with the features.
            out: A file to stream the scores to, in place of returning them.
            id: The column of ids, if it is not the analysis's.
        """
        scored, rows = score_table(self._saved, self._path, table, out, id, read)
        logger.info(on_scored(scored))
        return rows.to_pandas() if out is None else None

    def sql(self) -> str:
        """The readable rule as one `CASE` expression, which gives the arm's number.

        The rule only approximates the model. Numbers and dates must be stored as such, with NULL
        for a blank.
        """
        policy, branches = self._saved.fitted, self._saved.branches
        if not branches:
            if policy.arm is None or (policy.arm and policy.spend is not None):
                raise RaydesignError(
                    "This policy has no rule, since its analysis had no features or too few"
                    " outcomes. `score` gives its advice."
                )
            branches = (Branch((), policy.arm, policy.spec.labels[policy.arm], 1.0),)
        elif policy.arm is not None and {each.treat for each in branches} != {policy.arm}:
            logger.warning(
                "The analysis advised the arm %r, and not this rule.",
                policy.spec.labels[policy.arm],
            )
        spelling = Spelling(self._saved.read.missing, not_missing=self._saved.read.not_missing)
        return case_expression(branches, policy.encoding, spelling)


def score_table(
    saved: SavedPolicy,
    path: LocalPath,
    table: Source,
    out: LocalPath | None,
    id: str | None = None,
    read: ReadOptions | None = None,
) -> tuple[Scored, pa.Table]:
    """The table of scores is empty if they went to `out`."""
    policy, warnings, parts = saved.fitted, list[str](), list[pa.Table]()
    if out is not None:
        require_writable(out, table, path)
    opened = open_table(table, or_default(read).with_codes_of(saved.read))
    if id is not None:
        found = None if id == "row" else find_id_column(opened, replace(policy.spec, id=str(id)))
        policy = replace(policy, id_column=found or "row")
    elif policy.id_column != "row" and loose(policy.id_column) not in map(loose, opened.columns):
        raise RaydesignError(
            f"{opened.name} has no column {policy.id_column!r}. Name its column of ids with"
            " `id`, or give `id='row'` for row numbers."
        )
    writer = nullcontext(parts.append) if out is None else table_writer(out, policy.schema)
    with one_thread(), writer as write:
        _, scored = write_scores(policy, policy.of_table(opened, warnings), write, opened.name)
    for warning in warnings:
        logger.warning(warning)
    return scored, pa.concat_tables([policy.schema.empty_table(), *parts])
