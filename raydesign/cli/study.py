"""Commands that run a live study."""

import sys
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

import raydesign
from raydesign.cli import options as o
from raydesign.cli.output import print_result, start_logging
from raydesign.cli.spelling import leave_alone, with_dashes
from raydesign.core.arms import UNNAMED_ARMS
from raydesign.core.errors import RaydesignError
from raydesign.core.files import local_path
from raydesign.core.resources import Resources
from raydesign.report.passages import in_words
from raydesign.spec.study import StudySpec
from raydesign.spec.trial import RandomisationSpec

if TYPE_CHECKING:
    import pyarrow as pa

Folder = Annotated[str, Argument(help="The study's folder.")]


def open_study(folder: str, resources: Resources | None = None) -> "raydesign.Study":
    study = raydesign.Study(folder, resources=resources)
    leave_alone(vars(study))
    return study


@o.taking(
    *(
        o.declared(StudySpec),
        o.declared(RandomisationSpec, without="outcome unit strata"),
        o.READING,
        o.ONE_RAY,
    ),
    goal=...,
    budget=...,
    outcome_type="binary",
    seed=None,
)
def init(
    study: Folder,
    population: o.Population = None,
    past: o.Past = None,
    outcome: Annotated[
        str | None, Option(metavar="COL", help="The primary outcome's name, also in --past.")
    ] = None,
    **given: Any,
) -> None:
    """Create a study from a population. Without --seed, one is drawn at random."""
    start_logging(given["resources"].verbose)
    created = raydesign.Study.create(study, population, past=past, outcome=outcome, **given)
    print(created.describe(warnings=False))


@o.taking(o.declared(Resources, without="vae_workers grids"), o.READING)
def assign(
    study: Folder,
    out: Annotated[
        str, Option(metavar="FILE", help="A .csv, .tsv, .xlsx or .parquet file to write.")
    ],
    n: Annotated[int | None, Option("--n", help="People to enrol.")] = None,
    spend: Annotated[
        float | None, Option(metavar="AMOUNT", help="Or else this batch's part of the budget.")
    ] = None,
    these: Annotated[
        str | None, Option(metavar="FILE", help="Or else exactly these people, known or new.")
    ] = None,
    batch: Annotated[
        int | None, Option(help="Write this past batch again, and enrol nobody.")
    ] = None,
    **given: Any,
) -> None:
    """Write whom to enrol next, and in which arm."""
    start_logging(given["resources"].verbose)
    open_study(study, given["resources"])
    if [n, spend, these, batch].count(None) != 3:
        raise RaydesignError(
            "Give either --n or --spend or --these, for a new batch, or --batch, for a past one."
        )
    from raydesign.study.enrolling import enrol
    from raydesign.study.id_lists import people_in
    from raydesign.study.listings import write_batch
    from raydesign.study.log import plan_of

    number, folder = None, local_path(study)
    try:
        if batch is None:
            people = people_in(these, plan_of(folder), given["read"], out)
            number, counted = enrol(folder, n, spend, out, given["resources"], _counted, people)
        else:
            number, counted = write_batch(folder, batch, out, _counted)
        print(f"Batch {number}: {counted}, written to {out}", flush=True)
    except BaseException:
        if number is not None and batch is None:
            print(
                f"Warning: Batch {number} is safe in the log, and was written to {out}. Write it"
                f" again with --batch {number}.",
                file=sys.stderr,
            )
        raise


def _counted(blocks: Iterator["pa.Table"]) -> tuple[int, str]:
    """A batch's number and its arms, without holding it. Those brought again have earlier ones."""
    sizes, labels, batches = Counter[int](), dict[int, str](), Counter[int]()
    for rows in blocks:
        arms = rows["arm"].to_pylist()
        batches.update(rows["batch"].to_pylist())
        sizes.update(arms)
        if "label" in rows.column_names[1:]:
            labels.update(zip(arms, rows["label"].to_pylist(), strict=True))
    named = sorted((labels or dict(enumerate(UNNAMED_ARMS))).items())
    counts = [f"{sizes[arm]:,} {label}" for arm, label in named]
    earlier = batches.total() - batches[number := max(batches)]
    return number, in_words(counts) + (f" ({earlier:,} from earlier batches)" if earlier else "")


@o.taking(o.READING)
def update(
    study: Folder,
    exclude: Annotated[
        str | None, Option(metavar="FILE", help="The ids of people who must never be enrolled.")
    ] = None,
    add: Annotated[
        str | None,
        Option(metavar="FILE", help="New people, and new features of those not yet enrolled."),
    ] = None,
    **given: Any,
) -> None:
    """Exclude people for good, add newcomers, or refresh features."""
    start_logging()
    print(open_study(study).update(exclude=exclude, add=add, read=given["read"]))


def _if_given(context: Context, outcome: str) -> str | None:
    """A withdrawal is from every outcome, unless one is named."""
    source = context.get_parameter_source("outcome")
    return None if getattr(source, "name", "") == "DEFAULT" else outcome


@o.taking(o.READING)
def record(
    study: Folder,
    file: Annotated[str, Argument(help="A table with the id column and the outcomes.")],
    outcome: Annotated[
        str | None,
        Option(
            metavar="COL",
            help="The primary outcome's column, or the one further outcome to take or withdraw.",
            callback=_if_given,
        ),
    ] = "outcome",
    correct: Annotated[
        bool, Option("--correct", help="Let these values replace earlier ones.")
    ] = False,
    withdraw: Annotated[
        bool,
        Option(
            "--withdraw",
            help="These ids' outcomes cannot be known. If they decline, see --received.",
        ),
    ] = False,
    rest: Annotated[
        str | None, Option(metavar="VALUE", help="The outcome of the pending who are not listed.")
    ] = None,
    batch: Annotated[int | None, Option(help="The one batch that --rest is for.")] = None,
    combine: Annotated[
        str | None, Option(metavar="sum|mean|max", help="What several rows for one id mean.")
    ] = None,
    ignore_unenrolled: Annotated[
        bool, Option("--ignore-unenrolled", help="Pass over people who are not in the study.")
    ] = False,
    confirm: Annotated[
        bool, Option("--confirm", help="The file is right as it is: settle the doubts about it.")
    ] = False,
    received: Annotated[
        str | None, Option(metavar="COL", help="The column of what each person really got.")
    ] = None,
    reason: Annotated[
        str | None, Option(metavar="COL", help="The column of why somebody is withdrawn.")
    ] = None,
    **given: Any,
) -> None:
    """Enter outcomes, corrections or withdrawals."""
    start_logging()
    if correct and withdraw:
        raise RaydesignError("Give --correct or --withdraw, not both.")
    if withdraw and (rest, batch, combine, received) != (None,) * 4:
        raise RaydesignError(
            "--received, --rest, --batch and --combine are for outcomes, not for --withdraw."
        )
    opened = open_study(study)
    given |= {"ignore_unenrolled": ignore_unenrolled, "confirm": confirm, "reason": reason}
    if withdraw:
        recorded = opened.withdraw(file, outcome=outcome, **given)
    else:
        recorded = opened.record(
            file,
            outcome="outcome" if outcome is None else outcome,
            correct=correct,
            rest=rest,
            batch=batch,
            combine=combine,
            received=received,
            **given,
        )
    print(with_dashes(recorded))


def status(
    study: Folder,
    json: o.Json = False,
    log: Annotated[
        str | None, Option(metavar="FILE", help="Export the whole log as a table.")
    ] = None,
) -> None:
    """Show progress and health."""
    start_logging()
    opened = open_study(study)
    if log is not None:
        from raydesign.study.listings import drop, write_log

        write_log(local_path(study), log, drop)
    print_result(opened.status(), json)


def close(
    study: Folder,
    reason: Annotated[
        str | None,
        Option(
            metavar="results|other",
            help="Whether the results so far played a part. Default: they may have.",
        ),
    ] = None,
    json: o.Json = False,
) -> None:
    """End enrolment for good, and withdraw whoever has no outcome yet."""
    start_logging()
    print_result(open_study(study).close(reason=reason), json)
