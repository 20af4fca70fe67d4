"""An analysis, with the files that were asked for."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from raydesign.analysis.analyst import Analyst
from raydesign.analysis.result import Analysis
from raydesign.analysis.scores import FittedPolicy, Predicted, scored
from raydesign.core.errors import RaydesignError
from raydesign.core.files import replacing
from raydesign.core.types import Floats, Ints
from raydesign.spec.study import AnalysisSpec
from raydesign.tables.table import Table
from raydesign.tables.writing import table_writer

File = str | os.PathLike[str]


@dataclass(frozen=True)
class Origin:
    """What only the study or the file that is analysed can tell."""

    title: str
    facts: dict[str, str]
    notes: tuple[str, ...]
    id_column: str
    everybody: Callable[[FittedPolicy], Iterable[Predicted]]
    cells_of: Callable[[Floats], Ints] | None = None
    plane: tuple[Ints, Ints] | None = None
    """Where each cell lies on a map."""


@dataclass(frozen=True)
class Outputs:
    scores: File | None
    report: File | None

    def check(self, options: AnalysisSpec, has_population: bool) -> None:
        if has_population and self.scores is None and options.by is None:
            raise RaydesignError("A population to score needs `scores`, the file to write.")

    def written(self, analyst: Analyst, origin: Origin, other: Table | None) -> Analysis:
        """`other` is scored in place of the experiment's own population."""
        analysis, data, warnings = analyst.analysis(), analyst.data, list[str]()
        means = data.problem.cells.shares @ data.problem.cells.means
        fitted = (data.encoding, means, analyst.gains, analysis.policy.arm, analyst.options.spend)
        policy = FittedPolicy(data.spec, origin.id_column, *fitted, origin.cells_of)
        if self.scores is not None:
            predicted = policy.of_table(other, warnings) if other else origin.everybody(policy)
            with (
                table_writer(self.scores, policy.schema) as write,
                scored(policy, predicted) as found,
            ):
                for rows in found.tables():
                    write(rows)
                analysis = replace(analysis, allocation=found.allocation)
        elif policy.spend is not None:
            with scored(policy, origin.everybody(policy)) as found:
                analysis = replace(analysis, allocation=found.allocation)
        analysis = replace(analysis, warnings=(*analysis.warnings, *warnings))
        if self.report is not None:
            from raydesign.analysis.view import view_of
            from raydesign.report.study_page import render_study  # Matplotlib is slow to import.

            view = view_of(
                analyst, analysis, origin.title, origin.facts, origin.notes, origin.plane
            )
            with replacing(self.report) as partial:
                partial.write_text(render_study(view), encoding="utf-8")
        return analysis
