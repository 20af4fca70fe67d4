"""How to read a trial that has been run."""

from dataclasses import dataclass
from typing import Any

from raydesign.core.errors import RaydesignError
from raydesign.core.options import Label, Options, option
from raydesign.spec.study import ExperimentSpec


@dataclass(frozen=True, kw_only=True)
class RandomisationSpec(Options):
    """Its columns, and how its arms were assigned."""

    treatment: Label | None = option("The trial's column of arms.", "COL")
    outcome: Label | None = option("The trial's column of outcomes.", "COL")
    control: Label | None = option("Its label for control.", "LABEL")
    treated: Label | None = option("Its label for the treated arm.", "LABEL")
    strata: list[Label] | None = option("Columns within which its chances were constant.", "A,B")
    propensity: str | list[str] | None = option("Each row's chance of each treatment.", "COL")
    unit: Label | None = option("The id of a person or cluster with many rows.", "COL")
    assume_randomised: bool = option("Go on although features predict the arm.", default=False)

    @property
    def chance_columns(self) -> list[str]:
        return [self.propensity] if isinstance(self.propensity, str) else self.propensity or []


@dataclass(frozen=True, kw_only=True)
class TrialSpec(RandomisationSpec, ExperimentSpec):
    @property
    def takes_all_arms(self) -> bool:
        """They are then named, and checked, once the table is open."""
        return self.arms is not None and [label.lower() for label in self.arms] == ["all"]

    def check_arms(self) -> None:
        super().check_arms()
        if self.strata and self.propensity is not None:
            raise RaydesignError("Give `strata` or `propensity`, not both: each sets the chances.")
        if self.propensity is not None and len(self.chance_columns) != len(self.labels) - 1:
            raise RaydesignError(
                f"`propensity` needs {len(self.labels) - 1} column(s): the chance of each"
                " treatment, in the order of the arms."
            )


def _in_order(sizes: list[int]) -> list[int]:
    return sorted(set(sizes))


def sizes_option(help: str) -> Any:
    return option(help, "N,N", ge=4, tidy=_in_order)


@dataclass(frozen=True, kw_only=True)
class DatasetSpec(TrialSpec):
    """A trial with its source."""

    name: str = "table"
    path: str | None = None
    builtin: str | None = None
    generator: str | None = None
    rows: int | None = option("How many people a generator draws. Default: 30,000.", ge=20)
    redraw: bool = option("A generator draws them afresh for each trial.", default=False)
    folder: str | None = option("Where a built-in data set's files lie.", "DIR")
    truth: list[Label] | None = option("True mean outcomes under each arm.", "COL0,COL1", tidy=list)
    test_share: float = option(
        "The share of rows to score on. Default: 0.5.", default=0.5, ge=0.05, le=0.9
    )
    sizes: list[int] | None = option("", ge=4, tidy=_in_order)
    rct_sizes: list[int] | None = option("", ge=4, tidy=_in_order)
    note: str | None = None
    missing: list[Label] | None = None
    not_missing: list[Label] | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: Label | None = None

    def check(self) -> None:
        for name in ("rows", "redraw"):
            if getattr(self, name) and not self.generator:
                raise RaydesignError(f"`{name}` is for a data generator, and {self.name} is none.")
        if self.generator and (self.path or self.builtin):
            raise RaydesignError("A data set has one of `path`, `builtin` and `generator`.")
        super().check()

    def check_arms(self) -> None:
        for name in (name for name in ("treatment", "outcome") if getattr(self, name) is None):
            raise RaydesignError(f"`{name}` is required: name that column of {self.name}.")
        if self.takes_all_arms and self.treated is None:
            return
        if self.arms is not None and (self.control, self.treated) != (None, None):
            raise RaydesignError("Give `arms`, or `control` and `treated`, and not both.")
        super().check_arms()
        if self.truth is not None and len(self.truth) != len(self.labels):
            raise RaydesignError(f"`truth` needs a column for each of the {len(self.labels)} arms.")

    def meaning(self) -> dict[str, Any]:
        """What decides the encoded rows and their split, wherever the file lies."""
        others = {"name", "path", "folder", "note", "sizes", "rct_sizes", "assume_randomised"}
        return {key: value for key, value in self.stated().items() if key not in others}


@dataclass(frozen=True, kw_only=True)
class FinishedSpec(DatasetSpec):
    """A trial that is to be analysed."""

    received: Label | None = option("What each person really got: yes or no, or an arm.", "COL")
    split: list[float] | None = option(
        "The arms' planned shares, with control's first, to check the rows against.",
        "50,50",
        gt=0,
        tidy=list,
    )

    def check_arms(self) -> None:
        super().check_arms()
        if (
            self.split is not None
            and not self.takes_all_arms
            and len(self.split) != len(self.labels)
        ):
            raise RaydesignError(f"`split` needs a share for each of the {len(self.labels)} arms.")
