"""All that an analysis of a study finds, as plain data."""

from dataclasses import dataclass, field

from raydesign.analysis.evaluation import Group, PolicyValue
from raydesign.core.version import __version__
from raydesign.findings.rule import Rule
from raydesign.inference.effects import Effect
from raydesign.inference.estimate import Best, Estimate
from raydesign.inference.segments import Segment
from raydesign.inference.targeting import Targeting


@dataclass(frozen=True)
class Allocation:
    """The best assignment within a budget. Amounts are per head, and over treating nobody."""

    budget: float
    spend: float
    predicted_gain: float
    """Net of costs, by the model's own scores, which flatter the choices made with them."""
    shares: dict[str, float]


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
    """The kind of all intervals: "final", "anytime" (valid however often one looks) or "none"."""
    missing_outcomes: str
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
    validity: tuple[str, ...] = ()
    """Which interval holds and why, what it assumes, and what may be acted on."""
    version: str = __version__
    """Of raydesign, since a correction may change a stored study's figures."""
