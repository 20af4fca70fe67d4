"""An analysis, with the files that were asked for."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, starmap

from raydesign.analysis.analyst import Analyst
from raydesign.analysis.flow import flow_of_file
from raydesign.analysis.policy_file import SavedPolicy
from raydesign.analysis.result import Analysis
from raydesign.analysis.scores import FittedPolicy, Predicted, write_scores
from raydesign.checks.features import profiles_of
from raydesign.checks.libraries import require_libraries
from raydesign.core.errors import RaydesignError
from raydesign.core.files import LocalPath, require_writable, same_file, write_page
from raydesign.core.types import Floats, Ints
from raydesign.findings.flow import Flow
from raydesign.learners.saving import SAVED_LEARNERS
from raydesign.report.literals import with_literals
from raydesign.spec.study import AnalysisSpec
from raydesign.tables.options import ReadOptions
from raydesign.tables.survey import Mapper
from raydesign.tables.table import Table
from raydesign.tables.writing import require_table_name, table_writer


@dataclass(frozen=True)
class Origin:
    """What only the study or the file that is analysed can tell."""

    title: str
    facts: dict[str, str]
    notes: tuple[str, ...]
    id_column: str
    everybody: Callable[[FittedPolicy], Iterable[Predicted]]
    read: ReadOptions
    cells_of: Callable[[Floats], Ints] | None = None
    plane: tuple[Ints, Ints] | None = None
    """Where each cell lies on a map."""
    flow: Callable[[Analyst], Flow] | None = None
    """For the report. By default it is counted as a file's."""


@dataclass(frozen=True)
class Outputs:
    scores: LocalPath | None
    report: LocalPath | None
    policy: LocalPath | None

    def check(self, options: AnalysisSpec, has_population: bool, inputs: Sequence[object]) -> None:
        if has_population and self.scores is None and options.by is None:
            raise RaydesignError("A population to score needs `scores`, the file to write.")
        if self.policy is not None and options.learner not in SAVED_LEARNERS:
            raise RaydesignError(
                f"The learner {options.learner!r} cannot be saved in a `policy`: it needs a study's"
                f" grid, or your own code. These can: {', '.join(SAVED_LEARNERS)}. `scores` works"
                " with any."
            )
        require_libraries([options.learner])
        paths = [path for path in vars(self).values() if path is not None]
        for path in paths:
            require_writable(path, *inputs)
        if any(starmap(same_file, combinations(paths, 2))):
            raise RaydesignError("`scores`, `report` and `policy` each need a file of their own.")
        if self.scores is not None:
            require_table_name(self.scores)

    def written(
        self, analyst: Analyst, origin: Origin, other: Table | None, mapper: Mapper = starmap
    ) -> Analysis:
        """`other` is scored in place of the experiment's own population."""
        if analyst.data.encoding.width:
            require_libraries([analyst.options.learner], analyst.outcomes)
        analysis, data, warnings = analyst.analysis(), analyst.data, list[str]()
        profiles = profiles_of(data.encoding, analyst.rows.features) if other or self.policy else ()
        policy = FittedPolicy(
            data.spec,
            origin.id_column,
            data.encoding,
            profiles,
            analyst.gains,
            analysis.policy.arm,
            analyst.options.spend,
            origin.cells_of,
            sparing=analyst.sparing,
        )
        if self.scores is not None:
            predicted = (
                policy.of_table(other, warnings, mapper) if other else origin.everybody(policy)
            )
            with table_writer(self.scores, policy.schema) as write:
                allocation, scored = write_scores(
                    policy, predicted, write, other.name if other else ""
                )
            analysis = replace(analysis, allocation=allocation, scored=scored if other else None)
        elif policy.spend is not None:
            allocation, _ = write_scores(policy, origin.everybody(policy), None)
            analysis = replace(analysis, allocation=allocation)
        if self.policy is not None:
            branches = analysis.rule.branches if analysis.rule else ()
            SavedPolicy(policy, branches, origin.read.for_another_file()).save(self.policy)
        analysis = replace(analysis, warnings=(*analysis.warnings, *warnings))
        if self.report is not None:
            from raydesign.analysis.view import view_of
            from raydesign.report.study_page import render_study  # Matplotlib is slow to import.

            about = origin.title, origin.facts, origin.notes, origin.plane
            view = view_of(analyst, analysis, *about, (origin.flow or flow_of_file)(analyst))
            write_page(self.report, with_literals(render_study(view), view))
        return analysis
