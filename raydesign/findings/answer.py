"""All that an analysis finds, as plain data."""

import math
from dataclasses import dataclass, field

from raydesign.columns.terms import Trait
from raydesign.core.looks import Decision, Look
from raydesign.core.statements import Statement
from raydesign.core.version import __version__
from raydesign.findings.compliers import ComplierEffect, TakeUp
from raydesign.findings.outcomes import OutcomeEffects, PolicyHarm, ProxyTrust
from raydesign.findings.rule import Rule
from raydesign.inference.effects import Effect
from raydesign.inference.estimate import Best, Estimate
from raydesign.inference.policy_value import Value
from raydesign.inference.segments import Segment
from raydesign.inference.targeting import Targeting


@dataclass(frozen=True)
class PolicyValue(Value):
    """What following `treat` earns: per head, over treating nobody, and net of costs."""

    share_treated: float = math.nan
    population: int = 0
    total: float = math.nan
    """`value`, for the whole population."""
    everybody: dict[str, Value] = field(default_factory=dict, hash=False)
    """The value of giving everybody each arm, whatever the budget."""
    best_arm: str = ""
    """The highest of those that the budget allows. It may be control."""
    lead: Value = Value()  # noqa: RUF009 (it is frozen)
    """Of `treat` over the best one arm, given to as many as the budget allows. It is the evidence
    for following the model."""
    follow: bool = False
    """The advice: follow `treat`, or else give the arm `action`."""
    affordable: dict[str, float] = field(default_factory=dict, hash=False)
    """The share of people that the budget allows each arm for. Given to so many at random, an arm
    earns that share of its value in `everybody`."""
    action: str | None = None
    """The arm that earns most in that way, or None with `follow`. It is `best_arm` unless it is
    too dear for everybody."""
    spared: dict[str, float] = field(default_factory=dict, hash=False)
    """For each arm that a guardrail restricts, the share of people whom `treat` may not give it.
    It is 1 for an arm that breaches one, unless the features tell whom it harms. Such an arm is
    never the `best_arm` or the `action`."""
    guardrails: dict[str, PolicyHarm] = field(default_factory=dict, hash=False)
    """Of `treat`. Those of one arm for everybody are that arm's own."""
    rests_on_proxy: bool = False
    """Whether the proxy has a say in `treat` and the advice. It has none in their values."""

    @property
    def arm(self) -> int | None:
        """The number of `action`."""
        return None if self.action is None else list(self.everybody).index(self.action)


@dataclass(frozen=True)
class Group:
    """A quintile of the population, by the uplift that models which had not seen them predicted."""

    fifth: int
    """1 is predicted to gain most."""
    n: int
    predicted: float
    estimate: float
    low: float
    high: float
    traits: tuple[Trait, ...]


@dataclass(frozen=True)
class Allocation:
    """The best assignment within a budget. Amounts are per head, and over treating nobody."""

    budget: float
    spend: float
    predicted_gain: float
    """Net of costs, by the model's own scores, which flatter the choices made with them."""
    shares: dict[str, float]


@dataclass(frozen=True)
class Scored:
    """The people of another table, whom the other figures are not for."""

    source: str
    people: int
    shares: dict[str, float]
    """Of each arm, in `action`."""


@dataclass(frozen=True)
class Answer:
    n: int
    """Units with an outcome."""
    missing: int
    """Units that are pending or have withdrawn."""
    ate: Estimate | None
    """With two arms, the average effect and its interval. The ends are infinite while there is too
    little data for one, and NaN where no valid one exists. With more arms, None."""
    interval: str
    """The kind of all intervals: "final", "adjusted" (for a stopping rule), "anytime" (valid
    however often one looks) or "none"."""
    missing_outcomes: Statement
    """How they were handled."""
    warnings: tuple[str, ...]
    effects: dict[str, Effect] = field(default_factory=dict, hash=False)
    """By the treatment's label. The intervals hold all together."""
    best: Best | None = None
    """With several treatments and valid intervals, the one that looks best for everybody."""
    allocation: Allocation | None = field(default=None, hash=False)
    """If a budget was given."""
    means: dict[str, float] = field(default_factory=dict, hash=False)
    """What the population's mean outcome would be under each arm."""
    targeting: Targeting = field(default_factory=Targeting)
    policy: PolicyValue = field(default_factory=PolicyValue)
    groups: tuple[Group, ...] = ()
    rule: Rule | None = None
    by: str | None = None
    segments: tuple[Segment, ...] = ()
    """Of the column `by`."""
    level: float = 0.95
    learner: str = "auto"
    leads_with: str = "effects"
    """The key that answers the study's goal."""
    binary: bool = True
    lower_is_better: bool = False
    running: bool = False
    """Whether more outcomes are to come."""
    validity: tuple[Statement, ...] = ()
    """Which interval holds and why, what it assumes, and what may be acted on."""
    version: str = __version__
    """Of raydesign, since a correction may change a stored study's figures."""
    features: tuple[str, ...] | None = None
    """The columns that were used."""
    decision: Decision | None = None
    """A study's: whether to stop, and why. None for a finished trial."""
    looks: tuple[Look, ...] = field(default=(), hash=False)
    """Those of its stopping rule, as they were logged."""
    scored: Scored | None = field(default=None, hash=False)
    """If another population was scored."""
    outcome: str = "outcome"
    """The primary outcome's name."""
    outcomes: dict[str, OutcomeEffects] = field(default_factory=dict, hash=False)
    """The further ones, by name."""
    guardrails: dict[str, dict[str, str]] = field(default_factory=dict, hash=False)
    """By name and the treatment's label: "holds", "breached" or "unclear"."""
    proxy: ProxyTrust | None = None
    event: str | None = None
    """The value of the primary outcome that counts as yes, if one was named."""
    take_up: dict[str, TakeUp] = field(default_factory=dict, hash=False)
    """By the arm's label, if it is known what people received."""
    compliers: dict[str, ComplierEffect] = field(default_factory=dict, hash=False)
    """Then also each treatment's effect among those who take it just when it is their arm. All
    other figures are by intention to treat."""
