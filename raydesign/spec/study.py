"""The specification of a study, and of its analysis."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, get_args

from raydesign.core.arguments import listed, plain
from raydesign.core.arms import UNNAMED_ARMS, Costs, check_arms, require_arms_within
from raydesign.core.budget import ALL_FREE, BANDS, COST_AWARE_DESIGNS, COUNTS_PEOPLE
from raydesign.core.direction import Direction, OutcomeType
from raydesign.core.errors import RaydesignError, suggest
from raydesign.core.options import Label, option
from raydesign.core.parameters import crossed_names
from raydesign.core.plugins import is_plugin
from raydesign.core.proxy import ProxyColumn
from raydesign.core.stopping import StoppingRule
from raydesign.spec.outcomes import OutcomesSpec
from raydesign.spec.stopping import BEST, LevelSpec, StoppingSpec

DesignName = Literal["auto", "thompson", "rct", "square-root"]


@dataclass(frozen=True, kw_only=True)
class ExperimentSpec(OutcomesSpec):
    """What studies, plans, replays and finished trials all share."""

    arms: list[Label] | None = option(
        "The arms' labels, with control first. For a trial's file, all will do.",
        "CONTROL,A,B",
        tidy=list,
        strip=True,
    )
    arm_costs: list[float | str] | None = option(
        "Each arm's cost in units of the outcome, or its column.", "0,0.02,COL", tidy=list
    )
    enrol_costs: list[float | str] | None = option(
        "What enrolling a person in each arm takes from the budget, or its column. Default: 1.",
        "0,1,COL",
        tidy=list,
    )
    outcome_type: OutcomeType | None = option("Yes or no, or a number.")
    event: Label | None = option("Which of the outcome's two values counts as yes.", "VALUE")
    lower_is_better: bool = option(
        "The outcome is bad, such as churn: a fall is the gain.", default=False
    )
    features: list[Label] | None = option("Feature columns. Default: all other usable ones.", "A,B")
    categorical: list[Label] | None = option("Features whose numbers are labels.", "A,B")
    no_features: bool = option("Use no features, and fit no grid.", default=False)

    @property
    def chosen_features(self) -> list[str] | None:
        """None leaves them to the table."""
        return [] if self.no_features else self.features

    @property
    def proxy_column(self) -> ProxyColumn | None:
        if self.proxy is None:
            return None
        return ProxyColumn(self.further.index(self.proxy), self.lower_is_better)

    @property
    def enrolment(self) -> Costs | None:
        """None while a budget counts people."""
        stated = self.enrol_costs or [1]
        return None if set(stated) == {1} else Costs(tuple(stated))

    @property
    def enrolment_columns(self) -> list[str]:
        return self.enrolment.columns if self.enrolment else []

    @property
    def cost_columns(self) -> list[str]:
        """As `Rows.costs` holds them."""
        return [*Costs(tuple(self.arm_costs or ())).columns, *self.enrolment_columns]

    def check(self) -> None:
        self.check_outcomes()
        for cost in self.enrol_costs or ():
            if not isinstance(cost, str) and cost < 0:
                raise RaydesignError(f"`enrol_costs` has {cost:g}, and a cost is 0 or more.")
        if self.enrol_costs and not any(self.enrol_costs):
            raise RaydesignError(ALL_FREE)
        for name in ("features", "categorical"):
            if self.no_features and getattr(self, name):
                raise RaydesignError(f"Give `no_features` or `{name}`, not both.")
        if self.event is not None and not self.event.strip():
            raise RaydesignError("`event` is blank. Give the value that stands for the event.")
        if self.event is not None and self.outcome_type == "continuous":
            raise RaydesignError(
                "`event` makes the outcome yes or no, so it cannot go with"
                " `outcome_type='continuous'`."
            )
        self.check_arms()

    def check_arms(self) -> None:
        check_arms(self.labels)
        for name in ("arm_costs", "enrol_costs"):
            costs = getattr(self, name)
            if costs is not None and (len(costs) != len(self.labels) or "" in costs):
                raise RaydesignError(
                    f"`{name}` needs a number or a column for each of the {len(self.labels)} arms,"
                    " in their order and with control's first."
                )

    @property
    def labels(self) -> tuple[str, ...]:
        return UNNAMED_ARMS if self.arms is None else tuple(self.arms)


@dataclass(frozen=True, kw_only=True)
class StudySpec(StoppingSpec, ExperimentSpec):
    goal: str = option(
        "The average effect, individual effects, an uplift ranking, a policy, or the best arm.",
        "ate|mse|auq|erupt|best",
        default="ate",
    )
    budget: float | None = option(
        "The most people to enrol or, with costs of enrolment, the most to spend.", "N", gt=0
    )
    id: Label | None = option("The column of ids. Default: id, or else row numbers.", "COL")
    design: str = option(
        "How to choose people. Name your own as module:Class.",
        "auto|thompson|rct|square-root",
        default="auto",
    )
    unit: Label | None = option(
        "The column of clusters, such as households, which are enrolled and randomised whole.",
        "COL",
    )
    strata: list[Label] | None = option(
        "Columns, such as the site, within which the arms stay balanced.", "A,B"
    )
    outcome_range: list[float] | None = option(
        "The least and the most that a continuous outcome can be.", "LOW,HIGH", tidy=list
    )
    cost: float = option("The gain above which treating pays.", default=0.0)
    base_rates: list[float] | None = option(
        "Expected mean outcomes under each arm, for thompson's prior.", "R0,R1", tidy=list
    )
    seed: int = option("Decides all that is random.", default=0, ge=0)
    latent_dim: int = option("Axes of the grid.", default=2, ge=1)
    resolution: int = option("Steps on each axis.", default=20, ge=1)

    @classmethod
    def of(cls, given: Mapping[str, Any], name: Callable[[str], str] = "`{}`".format) -> Self:
        design, *others = crossed_names(plain(given.get("design", "auto")), "design")
        if others:
            raise RaydesignError("A study has one `design`, so give each parameter one value.")
        given = {**given, "design": design}
        if given.get("past") is not None and ExperimentSpec.of(given, name).enrolment:
            given["strata"] = None  # They can only be the past's.
        made = super().of(given, name)
        return made if made.budget is None or made.budget % 1 else replace(made, budget=made.people)

    @property
    def people(self) -> int:
        """The budget where it counts people, or 0 if there is none."""
        return int(self.budget or 0)

    def _check_design(self) -> None:
        known, own = get_args(DesignName), is_plugin(self.design)
        if not own and self.design not in known:
            raise RaydesignError(
                f"`design` cannot be {self.design!r}. {suggest(self.design, known)} Name your own"
                " as module:Class."
            )
        if self.enrolment and self.design not in COST_AWARE_DESIGNS:
            raise RaydesignError(COUNTS_PEOPLE.format(self.design))
        for name in (name for name in ("unit", "strata") if getattr(self, name)):
            self.require_own_arms(name)
        if self.has_looks and (own or self.design == "thompson"):
            asked = "`stop_early`" if self.stop_early else "`guardrail`"
            asked = "The goal 'best'" if self.goal == BEST else asked
            why = "is not known to give" if own else "does not give"
            raise RaydesignError(
                f"{asked} needs valid tests, which the design {self.design!r} {why}. Choose auto"
                " or rct."
            )

    def require_own_arms(self, asked: str) -> None:
        """For an option under which restricted randomisation gives the arms."""
        if self.design == "thompson" or is_plugin(self.design):
            raise RaydesignError(
                f"`{asked}` cannot go with the design {self.design!r}, which chooses each person"
                " and arm together. Choose auto, square-root or rct."
            )
        if self.enrolment:
            raise RaydesignError(
                f"`{asked}` cannot go with `enrol_costs`, which choose people and arms by their"
                " price. Give a `budget` of people."
            )

    @property
    def group_columns(self) -> list[str]:
        return list(dict.fromkeys([*filter(None, [self.unit]), *(self.strata or ())]))

    def check(self) -> None:
        super().check()
        if self.unit is not None and self.unit in (self.strata or ()):
            raise RaydesignError(
                f"{self.unit!r} is in both `unit` and `strata`. Give `unit` if its people share an"
                " arm, or `strata` if the arms are to be balanced among them."
            )
        binary, arms = self.outcome_type == "binary", len(self.labels)
        check_goal(self.goal, arms, bool(self.cost) and self.arm_costs is not None)
        check_grid(self.latent_dim, self.resolution, bool(self.enrolment_columns))
        self.check_stopping(self.goal, leads_with(self.goal))
        self._check_design()
        self.costs.require_fit_for(binary)
        self._check_budget()
        if (ends := self.outcome_range) is not None:
            if binary:
                raise RaydesignError("`outcome_range` needs `outcome_type='continuous'`.")
            if len(ends) != 2 or ends[0] >= ends[1]:
                raise RaydesignError(
                    f"`outcome_range` takes two finite numbers, the lower first, not {ends!r}."
                )
        rates = self.base_rates
        if rates is not None and (len(rates) != arms or (binary and not _are_rates(rates))):
            raise RaydesignError(
                f"`base_rates` takes {arms} means, one for each arm with control first."
                " A rate is from 0 to 1."
            )

    def _check_budget(self) -> None:
        if (budget := self.budget) is None:
            return
        arms = len(self.labels)
        if self.enrolment:
            if budget < sum(each for each in self.enrolment.each if not isinstance(each, str)):
                raise RaydesignError(
                    f"`budget` is {budget:g}, which cannot pay for one person in each arm. It is in"
                    " the units of `enrol_costs`."
                )
        elif budget % 1:
            raise RaydesignError(
                f"`budget` is {budget:g}. Without `enrol_costs`, it is a whole number of people."
            )
        elif budget < arms:
            raise RaydesignError(f"`budget` is {budget:.0f}, too few for {arms} arms.")

    @property
    def has_looks(self) -> bool:
        """Whether a rule or a guardrail may close an arm."""
        return self.has_rule(self.goal) or bool(self.guardrail)

    @property
    def rule(self) -> StoppingRule | None:
        if not self.has_rule(self.goal):
            return None
        arms = len(self.labels)
        return self.rule_for(self.goal, leads_with(self.goal), arms, self.lower_is_better)

    @property
    def costs(self) -> Costs:
        if self.arm_costs is None:
            return Costs.same(self.cost, len(self.labels))
        return Costs(tuple(self.arm_costs))

    @property
    def direction(self) -> Direction:
        return Direction(self.outcome_type or "binary", self.lower_is_better)

    @property
    def costs_text(self) -> str:
        return self.costs.text(self.labels)

    @property
    def outcome_text(self) -> str:
        event = f", the event being {self.event!r}" if self.event is not None else ""
        within = ", from {:,g} to {:,g}".format(*self.outcome_range) if self.outcome_range else ""
        better = "lower" if self.lower_is_better else "higher"
        return f"{self.outcome_type}{event}{within}; {better} is better"


def _are_rates(values: list[float]) -> bool:
    return 0 <= min(values) <= max(values) <= 1


def leads_with(goal: str) -> str:
    from raydesign.goals.registry import goal_named  # It imports NumPy.

    return goal_named(goal).leads_with


def require_features_for(goal: str) -> None:
    """For an experiment that has none."""
    if leads_with(goal) != "effects":
        raise RaydesignError(
            f"The goal {goal!r} is about who gains more, so it needs features, and there are none."
            " Without them, choose the goal ate or best."
        )


def check_effect(spec: StoppingSpec, binary: bool) -> None:
    for effect in spec.effect or ():
        if binary and abs(effect) >= 1:
            raise RaydesignError(
                f"`effect` is {effect:g}, and the outcome is yes or no. It is a difference in"
                " rates: write 2 points as 0.02."
            )


def check_goal(name: str, arms: int, has_both_costs: bool) -> None:
    from raydesign.goals.registry import goal_named  # It imports NumPy.

    if has_both_costs:
        raise RaydesignError("Give `cost` or `arm_costs`, not both.")
    require_arms_within(goal_named(name).most_arms, arms, f"The goal {name!r}")


def check_grid(latent_dim: int, resolution: int, banded: bool = False) -> None:
    if latent_dim > 62 or resolution**latent_dim * (BANDS if banded else 1) >= 2**63:
        raise RaydesignError(
            f"A grid of {resolution} steps on {latent_dim} axes has too many places to number. "
            "Lower `resolution` or `latent_dim`."
        )


@dataclass(frozen=True, kw_only=True)
class AnalysisSpec(LevelSpec):
    spend: float | None = option("A budget per head for the decisions.", "AMOUNT", ge=0)
    by: Label | None = option("One column, whose segments get effects of their own.", "COL")
    learner: str = option(
        "The model of uplift, by name: such as linear, or module:Class.", "NAME", default="auto"
    )

    @classmethod
    def of(cls, given: Mapping[str, Any], name: Callable[[str], str] = "`{}`".format) -> Self:
        by = listed(given.get("by"))  # A list of one name serves for the name.
        return super().of({**given, "by": by[0] if len(by) == 1 else by or None}, name)

    def check_costs(self, costs: Costs) -> None:
        if self.spend is not None and len(set(costs.each)) == 1:
            raise RaydesignError(
                "`spend` needs arms that differ in cost, and no `arm_costs` or `cost` was given."
            )
