"""One simulated study: the design, the batches and the analysis that a live one would use."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from raydesign.analysis.analyst import Analyst
from raydesign.core.errors import NotApplicableError
from raydesign.core.problem import Problem, cost_terms
from raydesign.core.prognosis import PrognosticModel, PrognosticScore
from raydesign.core.rows import Rows
from raydesign.core.seeds import derive, stream
from raydesign.core.types import Floats
from raydesign.distributed import shipping
from raydesign.goals.registry import goal_named
from raydesign.goals.simulated_score import has_formula
from raydesign.planning.allocation import Allocation
from raydesign.planning.criteria import Criterion, Finished
from raydesign.planning.stratified import IN_EQUAL_ARMS
from raydesign.simulation.experiment import DataGenerator, run
from raydesign.simulation.population import PopulationSample
from raydesign.simulation.potential_outcomes import PotentialOutcomes
from raydesign.simulation.scenarios import Scenario
from raydesign.spec.plan import PlanSpec
from raydesign.spec.study import AnalysisSpec, DesignName

_JUDGED = 10_000
_LEAST_SCALED, _EVENTS, _MOST_SCALED = 15_000, 300, 100_000
_ENOUGH_FREE = 10
"""For each person of another arm. More would take far longer to simulate, and add little."""
MOST_SIMULATED = 250_000


@dataclass(frozen=True)
class SimulatedStudy:
    design: DesignName
    scenario: str
    size: int
    effects: tuple[float, ...]
    number: int


@dataclass(frozen=True, kw_only=True)
class _Drawn(PotentialOutcomes):
    people: PopulationSample
    scenario: Scenario
    means: Floats
    rng: np.random.Generator

    def potential(self, rows: Rows, seed: int) -> Floats:
        return self.scenario.outcomes(self.means, self.people.row_of(rows.number), self.rng)


@dataclass(frozen=True)
class Simulator:
    people: PopulationSample
    scenarios: dict[str, Scenario]
    study: PlanSpec
    criterion: Criterion
    plugins: bytes
    past: PrognosticScore | None
    linear_ranges: Floats
    allocation: Allocation

    def simulated_size(self, size: int) -> int:
        """A large study of the average effect is run in miniature, with a population to match,
        since its variance falls as one over its size."""
        if self.criterion.needs_variation:
            return size
        scenario = next(iter(self.scenarios.values()))
        rare = 1.0 if scenario.sd else min(scenario.base, 1 - scenario.base)
        return min(size, int(np.clip(_EVENTS / rare, _LEAST_SCALED, _MOST_SCALED)))

    def _pool_for(self, size: int, design: DesignName) -> tuple[float, Allocation]:
        """How many people the simulated study has to choose from, and its closed form there."""
        own, allocation = self.simulated_size(size), self.allocation.under(design)
        total = max(self.people.total * own / size, own)
        most = max(min(own * (1 + _ENOUGH_FREE / allocation.arms), MOST_SIMULATED), own)
        if not allocation.is_even and allocation.people(size).sum() * own / size > most:
            total = most
        return total, replace(allocation, population=math.ceil(total))

    def seconds(self, size: int, design: DesignName) -> float:
        """About what a trial takes on one core. A clock would make results differ between runs."""
        people = self._pool_for(size, design)[1].people(self.simulated_size(size))
        size, arms, width = round(people.sum()), len(people), self.people.rows.features.shape[1]
        weighing = 0.03 * (arms - 1) + size * (3e-6 + 2e-9 * width**2) * arms / 2
        fitting = 0.02 * (arms - 1) + size * (8e-6 + 4e-7 * width) * arms / 2
        fits = self.criterion.fits * (2 if size < 5000 and self.criterion.fits > 1 else 1)
        return float(weighing + fits * fitting + self._seconds_on_stakes(design))

    def _seconds_on_stakes(self, design: DesignName) -> float:
        """A goal without a formula has its score called for every cell and arm, in every batch."""
        if design == "rct" or has_formula(goal_named(self.study.goal)):
            return 0.0
        cells, arms = len(self.people.summary.counts), len(self.study.labels)
        return 3e-3 * (self.study.batches - 1) * cells * (1 if arms == 2 else arms)

    def run(self, trials: Sequence[SimulatedStudy]) -> list[float]:
        shipping.unpack(self.plugins)
        found = []
        for trial in trials:
            try:
                found.append(self.criterion.shortfall(self.finished(trial)))
            except NotApplicableError:  # By chance, an arm had nobody.
                found.append(self.criterion.worst)
        return found

    def design_effects(
        self, trial: SimulatedStudy, prognoses: Sequence[PrognosticModel | None]
    ) -> list[float]:
        """The variance of further outcomes' effects, over the closed form's. It follows from the
        weights, and from each person's variance where a prognosis gives it."""
        shipping.unpack(self.plugins)
        try:
            analyst = self.finished(trial).analyst
            squares, sample = analyst.aipw.unit_weights() ** 2, analyst.data.sample
        except NotApplicableError:
            return [1.0] * len(prognoses)
        found, arms = [], len(self.study.labels)
        worth = self._pool_for(trial.size, trial.design)[1].worth(self.simulated_size(trial.size))
        for prognosis in prognoses:
            own = np.ones(len(sample))
            if prognosis is not None:
                usual = prognosis.moments(self.people.rows.features)[1].mean()
                own = prognosis.moments(sample.features)[1] / usual if usual else own
            by_arm = np.bincount(sample.arm, squares * own, arms) * worth / arms
            found.append(float(by_arm[0] + by_arm[1:].max()) / 2)
        return found

    def people_by_arm(self, trial: SimulatedStudy) -> list[float]:
        """Over those of the closed form."""
        shipping.unpack(self.plugins)
        usual = self._pool_for(trial.size, trial.design)[1].people(self.simulated_size(trial.size))
        counts = np.bincount(self.finished(trial).analyst.data.sample.arm, minlength=len(usual))
        return list((counts / usual).tolist())

    def finished(self, trial: SimulatedStudy) -> Finished:
        people, plan, scenario = self.people, self.study, self.scenarios[trial.scenario]
        size, rows = self.simulated_size(trial.size), people.rows
        # Both designs meet the same worlds, which steadies the gap between them.
        world = stream(plan.seed, "world", trial.number)
        means = scenario.means(rows.features, np.array(trial.effects), world)
        total, allocation = self._pool_for(trial.size, trial.design)
        pool = people.pool(total)
        mean_costs = None if rows.costs is None else people.in_cells(rows.costs)
        cost, costs = cost_terms(plan.costs, mean_costs, pool.cells)
        problem = Problem(
            plan.goal,
            plan.direction.outcome_type,
            size,
            pool.cells,
            pool.candidates,
            cost,
            None,
            costs,
        )
        past = self.past if scenario.name == "past" else None
        problem = replace(problem, past=past, linear_ranges=self.linear_ranges)
        seed = derive(plan.seed, "planned", trial.design, trial.scenario, trial.size, trial.number)
        draws = stream(seed, "outcomes")
        outcomes = _Drawn(people=people, scenario=scenario, means=means, rng=draws)
        generator = DataGenerator(problem, pool, rows[:_JUDGED], outcomes, cost_means=mean_costs)
        # No further outcome is drawn, but the design allows for there being guardrails.
        plan = replace(plan, design=trial.design, seed=seed, secondary=None, proxy=None)
        plan = replace(plan, budget=size * allocation.price) if plan.enrolment else plan
        design = IN_EQUAL_ARMS if plan.strata and trial.design == "auto" else trial.design
        plan = replace(plan, strata=None)
        data, _ = run(generator, replace(plan, design=design), plan.batches)
        data = replace(data, spec=replace(plan, guardrail=None))
        times = self.allocation.under(trial.design).worth(trial.size) / allocation.worth(size)
        return Finished(
            Analyst(data, AnalysisSpec(level=plan.level), stream(seed, "analysis")),
            np.array(trial.effects) * math.sqrt(times),
            means[:_JUDGED, 1:] - means[:_JUDGED, :1],
            None if allocation.is_even else times**-0.5,
        )
