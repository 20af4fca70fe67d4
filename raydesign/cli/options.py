"""Options that several commands share."""

import csv
import re
from collections.abc import Callable
from typing import Annotated, TypeVar

from typer import Option

from raydesign.core.errors import RaydesignError
from raydesign.tables.options import ReadOptions

Item = TypeVar("Item")

Out = Annotated[str, Option(metavar="DIR", help="Results folder, or an s3:// or gs:// URI.")]
Goal = Annotated[
    str,
    Option(
        metavar="ate|mse|auq|erupt",
        help="The average effect, individual effects, an uplift ranking, or a treatment policy.",
    ),
]
Features = Annotated[
    str | None, Option(metavar="A,B", help="Feature columns. Default: all other usable ones.")
]
Categorical = Annotated[
    str | None, Option(metavar="A,B", help="Features whose numbers are labels.")
]
Arms = Annotated[
    str | None, Option(metavar="CONTROL,A,B", help="The arms' labels, with control first.")
]
ArmCosts = Annotated[
    str | None,
    Option(metavar="0,0.02,COL", help="Each arm's cost in units of the outcome, or its column."),
]
Event = Annotated[
    str | None, Option(metavar="VALUE", help="Which of the outcome's two values counts as yes.")
]
LowerIsBetter = Annotated[
    bool, Option("--lower-is-better", help="The outcome is bad, such as churn: a fall is the gain.")
]
Sizes = Annotated[str | None, Option(metavar="N,N", help="Sizes of experiment to try.")]
RctSizes = Annotated[str | None, Option(metavar="N,N", help="More sizes, for the RCT alone.")]
Trials = Annotated[int | None, Option(help="Simulated trials. A larger number extends a run.")]
Full = Annotated[bool, Option("--full", help="Print all the findings, and not the short answer.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]

Missing = Annotated[
    str | None, Option(metavar="A,B", help="More spellings of missing, such as -999.")
]
NotMissing = Annotated[
    str | None, Option(metavar="A,B", help="Real values that look like missing, such as 999 or NA.")
]
Encoding = Annotated[str | None, Option(help="The file's text encoding, such as cp1251.")]
Decimal = Annotated[str | None, Option(metavar=".|,", help="The file's decimal mark.")]
Sheet = Annotated[str | None, Option(help="The sheet of a workbook.")]

Address = Annotated[
    str | None, Option(help="A Ray cluster to join. Default: a private Ray on this machine.")
]
Cpus = Annotated[int | None, Option(help="CPUs for the private Ray. Default: all.")]
Shards = Annotated[int | None, Option(help="Actors that hold the population.")]
GridShards = Annotated[int | None, Option(help="Tasks that share each slow Thompson pick.")]
VaeWorkers = Annotated[int, Option(help="Ray Train workers for the VAE.")]
Grids = Annotated[
    str | None, Option(metavar="DIR", help="A folder of fitted grids to reuse and add to.")
]
Verbose = Annotated[bool, Option("--verbose", help="Show what Ray and its workers print.")]


def names(text: str | None) -> list[str] | None:
    return None if text is None else [part.strip() for part in text.split(",") if part.strip()]


def numbers(text: str | None, kind: Callable[[str], Item], option: str) -> list[Item] | None:
    if text is not None and kind is int and re.search(r",0\d\d\b", text):
        raise RaydesignError(
            f"{option} {text}: commas separate values, so write 10000, not 10,000."
        )
    try:
        return None if text is None else [kind(part) for part in names(text) or ()]
    except ValueError:
        raise RaydesignError(
            f"{option} takes numbers with commas between them, not {text!r}."
        ) from None


def in_order(text: str | None) -> list[str] | None:
    """A blank keeps its place, and a name that holds a comma goes in double quotes."""
    if text is None:
        return None
    return [part.strip() for part in next(csv.reader([text], skipinitialspace=True))]


def costs(text: str | None) -> list[float | str] | None:
    def number_or_column(part: str) -> float | str:
        try:
            return float(part)
        except ValueError:
            return part

    return None if text is None else list(map(number_or_column, in_order(text) or ()))


def read_options(
    missing: str | None,
    encoding: str | None,
    decimal: str | None,
    sheet: str | None,
    not_missing: str | None = None,
) -> ReadOptions:
    return ReadOptions(
        missing=tuple(filter(None, in_order(missing) or ())),
        not_missing=tuple(filter(None, in_order(not_missing) or ())),
        encoding=encoding,
        decimal=decimal,
        sheet=sheet,
    )
