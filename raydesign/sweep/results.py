"""The results of a comparison, as Python sees them."""

import os
from functools import cached_property

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from raydesign.core.keeping import is_sealed, sealed
from raydesign.findings.levers import Levers
from raydesign.findings.parameter_columns import with_parameters
from raydesign.findings.summary import ate_quality, failure_counts
from raydesign.report.answers import Findings
from raydesign.report.comparison_outcomes import on_lateness, tables_of
from raydesign.report.comparison_units import on_clusters, on_costs
from raydesign.report.lever_words import lever_call, lever_passages
from raydesign.report.literals import with_literals
from raydesign.report.own_effect import describe_trial
from raydesign.report.passages import Passage, as_html, as_text, narrowed
from raydesign.report.stopping_words import findings_of, opening_of
from raydesign.sweep.reading import load_comparison
from raydesign.sweep.store import ResultsStore, parquet_bytes

_MOST_FAILURES_SHOWN, _FAILURES_IN_BRIEF = 10, 2


def _as_text(table: pd.DataFrame) -> str:
    text = table.to_string(index=False).replace("\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}", " ± ")
    return "\n".join(map(str.rstrip, text.splitlines()))


def _as_rows(table: pd.DataFrame) -> list[list[str]]:
    return [list(table.columns), *table.astype(str).to_numpy().tolist()]


class Results:
    """The trials in a results folder, finished or not. `Results(folder)` opens one, without Ray.

    It prints the verdict in brief, and `format(results, "full")` gives every method and size.
    Each table ends in a column for each parameter of a generator, design or learner.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._store = ResultsStore(folder)
        self._comparison = load_comparison(self._store)

    @cached_property
    def _findings(self) -> Findings:
        return findings_of(self._comparison)

    @property
    def table(self) -> pd.DataFrame:
        """A row per trial and metric, as in `results.parquet`."""
        return with_parameters(self._comparison.results, self._comparison)

    @property
    def summary(self) -> pd.DataFrame:
        """Each metric's `mean`, `se` and `trials`."""
        return with_parameters(self._findings.summary, self._comparison)

    @property
    def savings(self) -> pd.DataFrame:
        """How many times more units an RCT needs: `saving`, `low`, `high`, and their `source`.

        With `enrol_costs` it is money, and the rival is the stronger of the balanced trial and the
        square-root allocation. The sources "balanced" and "square-root" are against each alone.
        For the source "proxy", the rival is the same design and learner without it.
        `verdict` is "saving", "loss" or "cannot tell", and `clear` is true for a saving alone.
        Infinity and 0 stand for values above and below the RCT sizes that were run, and NaN for
        no ratio, where neither side is clearly ahead of chance.
        """
        return with_parameters(self._findings.savings, self._comparison)

    @property
    def levers(self) -> Levers | None:
        """What each lever would save on this trial, as plain data. A sweep of several has none."""
        return self._comparison.levers

    @property
    def coverage(self) -> pd.DataFrame:
        """The `bias` of each ATE in standard deviations, and the `coverage` of its interval."""
        return with_parameters(ate_quality(self._comparison), self._comparison)

    @property
    def failures(self) -> pd.DataFrame:
        """Runs that raised an error, or did not apply, with the `message`."""
        return with_parameters(self._comparison.failures, self._comparison)

    @property
    def report(self) -> str:
        """Where the page is."""
        return f"{self._store.folder.name}/report.html"

    def write_report(self) -> None:
        """Write `results.parquet` and `report.html` into the folder."""
        from raydesign.report.page import render_comparison  # Matplotlib is slow to import.

        folder = self._store.folder
        rows = pa.Table.from_pandas(self.table, preserve_index=False)
        folder.write("results.parquet", parquet_bytes(rows), self._has_all_of)
        page = with_literals(render_comparison(self._findings), self._comparison).encode()
        folder.write("report.html", sealed(page), lambda old: old == page or is_sealed(old))

    def _has_all_of(self, earlier: bytes) -> bool:
        """Trials are only ever added, so any other row or column is the user's."""
        try:
            rows = parquet.read_table(pa.BufferReader(earlier)).to_pandas()
            known = self.table[list(rows.columns)].drop_duplicates()
            return len(rows.merge(known)) == len(rows)
        except (pa.ArrowException, OSError, KeyError, TypeError, ValueError):
            return False

    def __repr__(self) -> str:
        findings = self._findings
        warnings = dict.fromkeys(w for q in findings.questions() for w in findings.warnings(*q))
        failures = self._failure_lines()
        notes = [*(f"Warning: {each}" for each in warnings), *failures[:_FAILURES_IN_BRIEF]]
        notes += ["The report lists more failures."] if len(failures) > _FAILURES_IN_BRIEF else []
        passages = opening_of(findings)
        # A sweep's table ends in its ratios, so it may run wide and lose no column.
        if len(findings.questions()) == 1:
            passages = list(map(narrowed, passages))
        return as_text([*passages, *map(Passage, notes)])

    def __format__(self, spec: str) -> str:
        return self._in_full() if spec == "full" else format(repr(self), spec)

    def _in_full(self) -> str:
        findings, parts = self._findings, list[str]()
        for dataset, goal in findings.questions():
            table = _as_text(findings.table(dataset, goal))
            past = describe_trial(self._comparison.datasets[dataset])
            verdicts = "\n".join(self._verdicts(dataset, goal))
            parts += filter(None, [f"{dataset}: goal {goal}\n{past}", table, verdicts])
            for each in tables_of(findings, dataset, goal):
                parts.append(f"{each.title}. {each.caption}\n{_as_text(each.table)}")
        return "\n\n".join([*parts, *self._failure_lines()])

    def _repr_html_(self) -> str:
        findings, passages = self._findings, list[Passage]()
        for dataset, goal in findings.questions():
            table, past = findings.table(dataset, goal), self._comparison.datasets[dataset]
            opening = f"{dataset}: goal {goal}. {describe_trial(past)}"
            passages.append(Passage(opening, _as_rows(table)))
            passages += map(Passage, self._verdicts(dataset, goal))
            for each in tables_of(findings, dataset, goal):
                passages.append(Passage(f"{each.title}. {each.caption}", _as_rows(each.table)))
        if self.levers:
            passages += [*lever_passages(self.levers), *map(Passage, lever_call(self.levers))]
        return as_html([*passages, *map(Passage, self._failure_lines())])

    def _verdicts(self, dataset: str, goal: str) -> list[str]:
        warnings = [f"Warning: {each}" for each in self._findings.warnings(dataset, goal)]
        late = filter(None, [on_lateness(self._findings, dataset)])
        costs = filter(None, [on_costs(self._comparison.datasets[dataset])])
        units = filter(None, [on_clusters(self._comparison, dataset)])
        return [*costs, *units, *self._findings.sentences(dataset, goal), *late, *warnings]

    def _failure_lines(self) -> list[str]:
        return [
            f"No result in {row.trials:,} trials of"
            f" {' + '.join(filter(None, [row.design, row.learner])) or 'any design'} on"
            f" {row.dataset} ({row.kind}): {row.message}"
            for row in failure_counts(self.failures).head(_MOST_FAILURES_SHOWN).itertuples()
        ]
