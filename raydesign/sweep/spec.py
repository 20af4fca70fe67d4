"""What a sweep crosses. A wrong key or value is refused here, by name, before any work."""

import itertools
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from raydesign.columns.outcomes import require_binary_for
from raydesign.core.arguments import plain
from raydesign.core.arms import Costs, check_arms, require_arms_within
from raydesign.core.errors import RaydesignError, suggest
from raydesign.core.files import local_path
from raydesign.core.types import OutcomeType, Prior
from raydesign.core.uris import storable
from raydesign.datasets.registry import DATASETS
from raydesign.designs.registry import design_named
from raydesign.goals.registry import goal_named
from raydesign.latent.grid import check_shape
from raydesign.learners.registry import learner_named
from raydesign.tables.locations import absolute, shown

MAX_TRIALS = 1_000_000
Measure = Literal["ate", "uplift", "anytime"]
Item = TypeVar("Item")
InOrder = Annotated[
    list[Item],
    BeforeValidator(lambda value: list(value) if isinstance(value, list | tuple) else [value]),
]
Several = Annotated[
    InOrder[Item],
    Field(min_length=1),
    AfterValidator(lambda values: list(dict.fromkeys(values))),
]
Sizes = Annotated[Several[Annotated[int, Field(ge=4)]], AfterValidator(sorted)]
Label = Annotated[
    str, BeforeValidator(lambda value: str(value) if isinstance(value, int | float) else value)
]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class DatasetSpec(_Strict):
    name: str
    path: str | None = None
    builtin: str | None = None
    folder: str | None = None
    treatment: Label
    outcome: Label
    control: Label | None = None
    treated: Label | None = None
    arms: InOrder[Label] | None = None
    arm_costs: InOrder[float | str] | None = None
    features: Several[Label] | None = None
    categorical: Several[Label] | None = None
    truth: InOrder[Label] | None = None
    outcome_type: OutcomeType | None = None
    event: Label | None = None
    lower_is_better: bool = False
    strata: Several[Label] | None = None
    propensity: str | list[str] | None = None
    unit: Label | None = None
    assume_randomised: bool = False
    test_share: Annotated[float, Field(ge=0.05, le=0.9)] = 0.5
    sizes: Sizes | None = None
    rct_sizes: Sizes | None = None
    note: str | None = None
    missing: Several[Label] | None = None
    not_missing: Several[Label] | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: Label | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_binary_for(self.event, self.outcome_type)
        if self.strata and self.propensity is not None:
            raise RaydesignError("Give `strata` or `propensity`, not both: each sets the chances.")
        if self.arms is not None:
            check_arms(self.arms)
            if self.control is not None or self.treated is not None:
                raise RaydesignError("Give `arms`, or `control` and `treated`, and not both.")
        if self.arm_costs is not None:
            Costs.given(self.arm_costs, self.arm_count)
        if self.truth is not None and len(self.truth) != self.arm_count:
            raise RaydesignError(f"`truth` needs a column for each of the {self.arm_count} arms.")
        if self.propensity is not None and len(self.chance_columns) != self.arm_count - 1:
            raise RaydesignError(
                f"`propensity` needs {self.arm_count - 1} column(s): the chance of each treatment, "
                "in the order of the arms."
            )
        return self

    @property
    def arm_count(self) -> int:
        return len(self.arms) if self.arms else 2

    @property
    def chance_columns(self) -> list[str]:
        return [self.propensity] if isinstance(self.propensity, str) else self.propensity or []

    def meaning(self) -> dict[str, Any]:
        """What decides the encoded rows and their split, wherever the file lies."""
        others = {"name", "path", "folder", "note", "sizes", "rct_sizes", "assume_randomised"}
        return self.model_dump(exclude=others, exclude_defaults=True)


class Spec(_Strict):
    title: str = "Comparison of designs"
    datasets: Annotated[list[DatasetSpec], Field(min_length=1)]
    goals: Several[str]
    designs: Several[str] = ["rct", "auto"]
    learners: Several[str] | None = None
    sizes: Sizes | None = None
    rct_learners: Several[str] | None = None
    rct_sizes: Sizes | None = None
    trials: Annotated[int, Field(ge=1, le=MAX_TRIALS)] = 100
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    cost: float | None = None
    measure: Several[Measure] | None = None
    prior: Several[Prior] = ["auto"]
    prior_effect_scale: Several[float] = [1.0]
    batch_size: Several[Annotated[int, Field(ge=0)]] = [0]
    latent_dim: Several[Annotated[int, Field(ge=1, le=32)]] = [2]
    resolution: Several[Annotated[int, Field(ge=1, le=100_000)]] = [20]

    @model_validator(mode="after")
    def _check(self) -> Self:
        names = [dataset.name for dataset in self.datasets]
        for name in {name for name in names if names.count(name) > 1}:
            raise RaydesignError(f"Two data sets are named {name!r}. Give each its own name.")
        for goal, dataset in itertools.product(self.goals, self.datasets):
            require_arms_within(goal_named(goal).most_arms, dataset.arm_count, f"The goal {goal!r}")
            if self.cost is not None and dataset.arm_costs is not None:
                raise RaydesignError("Give `cost` or `arm_costs`, not both.")
        for latent_dim, resolution in itertools.product(self.latent_dim, self.resolution):
            check_shape(latent_dim, resolution)
        return self

    def costs_in(self, dataset: DatasetSpec) -> Costs | None:
        """None stands for each pool's own ATE. Several treatments are free unless stated."""
        if dataset.arm_costs is not None:
            return Costs(tuple(dataset.arm_costs))
        if self.cost is None and dataset.arm_count == 2:
            return None
        return Costs.same(self.cost or 0, dataset.arm_count)

    def named_code(self) -> list[str]:
        return [*self.goals, *self.designs, *(self.learners or ()), *(self.rct_learners or ())]

    def require_known_names(self) -> None:
        for design in self.designs:
            design_named(design)
        for learner in (*(self.learners or ()), *(self.rct_learners or ())):
            learner_named(learner)
        if self.learners == ["difference"] and all(
            "ate" not in self.measures(g) for g in self.goals
        ):
            raise RaydesignError("The learner 'difference' serves the goal 'ate' only.")

    def learners_for(self, design: str, goal: str) -> list[str]:
        """By default `auto`, and on the RCT also the plain ones, to tell the savings apart."""
        plain = [] if self.learners else goal_named(goal).metric().plain_learners
        extra = (self.rct_learners or plain) if design == "rct" else []
        return list(dict.fromkeys([*(self.learners or ["auto"]), *extra]))

    def measures(self, goal: str) -> list[Measure]:
        return sorted(
            {"ate" if goal_named(goal).metric().of_average else "uplift", *(self.measure or ())}
        )

    def stored(self) -> dict[str, Any]:
        """Without any credentials that a URI holds."""
        stored = self.model_dump(exclude_none=True)
        for dataset in stored["datasets"]:
            dataset |= {"path": storable(dataset["path"])} if "path" in dataset else {}
        return stored


def read_toml(path: Path) -> dict[str, Any]:
    try:
        content = local_path(path).read_bytes()
        wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        return tomllib.loads(content.decode("utf-16" if wide else "utf-8-sig"))
    except OSError as error:
        raise RaydesignError(f"Cannot read {path}: {error.strerror}.") from error
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise RaydesignError(f"{path} is not TOML in UTF-8: {error}.") from error


def expand_dataset(entry: Any, base: Path) -> Any:
    """From a built-in name, a TOML file or a table, to a table with absolute paths."""
    if isinstance(entry, str) and entry.endswith(".toml"):
        return expand_dataset(read_toml(base / local_path(entry)), (base / entry).parent)
    if not isinstance(entry, str | Mapping):
        return entry
    dataset = {"builtin": entry} if isinstance(entry, str) else dict(entry)
    for key in ("path", "folder"):
        if isinstance(dataset.get(key), str):
            dataset[key] = absolute(re.sub(r"\$\{(\w+)\}", _variable, dataset[key]), base)
    if isinstance(dataset.get("folder"), str):
        local_path(dataset["folder"])
    if (builtin := dataset.get("builtin")) is not None:
        if not isinstance(builtin, str) or builtin not in DATASETS:
            raise RaydesignError(
                f"Unknown data set {shown(str(builtin))!r}. {suggest(str(builtin), DATASETS)}"
            )
        if "path" in dataset:
            raise RaydesignError("A data set has either `builtin` or `path`, not both.")
        defaults = {"name": builtin, "note": DATASETS[builtin].note, **DATASETS[builtin].defaults}
        replaced = ("control", "treated") if "arms" in dataset else ()
        return {key: value for key, value in defaults.items() if key not in replaced} | dataset
    file_name = shown(str(dataset.get("path", "table"))).rstrip("/").rpartition("/")[2]
    return {"name": file_name.partition(".")[0] or file_name, **dataset}


def _variable(match: re.Match[str]) -> str:
    if match[1] not in os.environ:
        raise RaydesignError(
            f"The spec uses the environment variable {match[1]}, which is not set."
        )
    return os.environ[match[1]]


def parse_spec(content: Mapping[str, Any], base: Path = Path()) -> Spec:
    """Relative paths start from `base`."""
    content = plain(content)
    if "datasets" in content:
        entries = content["datasets"]
        entries = entries if isinstance(entries, list | tuple) else [entries]
        content["datasets"] = [expand_dataset(entry, base) for entry in entries]
    try:
        return Spec.model_validate(content)
    except ValidationError as error:
        errors = sorted(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        raise RaydesignError(" ".join(map(_explain, errors[:3]))) from None


def _explain(error: Mapping[str, Any]) -> str:
    keys = [part for part in error["loc"] if isinstance(part, str)]
    in_dataset = len(keys) > 1 and keys[0] == "datasets"
    place = f"{keys[-1]!r}" + (f" in data set {error['loc'][1] + 1}" if in_dataset else "")
    if error["type"] == "extra_forbidden":
        return (
            f"Unknown key {place}."
            f" {suggest(keys[-1], (DatasetSpec if in_dataset else Spec).model_fields)}"
        )
    if error["type"] == "missing":
        return f"{place} is required."
    return f"{place} cannot be {repr(error['input'])[:200]}. {error['msg'].replace('Input', 'It')}."
