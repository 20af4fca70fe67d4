"""A policy that a person can read: a few conditions on the original columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from raydesign.columns.terms import Condition, Split, Term, answers_to, shortened
from raydesign.core.types import Bools, Floats
from raydesign.inference.policy_value import Value
from raydesign.inference.tree import Tree, reaching

_PARTS = 20
_MOST_QUESTIONS = 160
_MOST_ROWS = 5000


@dataclass(frozen=True)
class Branch:
    """Those who meet all of `when` get the arm `treat`."""

    when: tuple[Condition, ...]
    treat: int
    label: str
    share: float


@dataclass(frozen=True)
class Rule(Value):
    """Everybody falls into exactly one of its branches."""

    share_treated: float = 0.0
    branches: tuple[Branch, ...] = ()


def questions_about(terms: Sequence[Term], features: Floats) -> list[Split]:
    """Made without outcomes."""
    features = features[:: -(-len(features) // _MOST_ROWS)]
    return [question for term in terms for question in term.questions(features, _PARTS)]


def most_telling(questions: Sequence[Split], features: Floats, net: Floats) -> list[Split]:
    """The search takes time with the square of their number. Keep those that best split `net`."""
    if len(questions) <= _MOST_QUESTIONS:
        return list(questions)
    rows = slice(None, None, -(-len(features) // _MOST_ROWS))
    answers, net = answers_to(questions, features[rows]).astype(np.float32), net[rows]
    net = net / 2.0 ** np.frexp(np.abs(net).max())[1]  # So that single precision holds it.
    moved = np.abs((net - net.mean(axis=0)).T.astype(np.float32) @ answers).max(axis=0)
    order = np.argsort(-moved / (answers.std(axis=0) + 1e-6), kind="stable")
    return [questions[place] for place in np.sort(order[:_MOST_QUESTIONS])]


def rule_of(
    tree: Tree, questions: Sequence[Split], answers: Bools, labels: Sequence[str], value: Value
) -> Rule:
    branches = tuple(
        Branch(
            shortened([questions[q].yes if said else questions[q].no for q, said in path]),
            arm,
            labels[arm],
            float(reaching(path, answers).mean()),
        )
        for path, arm in tree.leaves()
    )
    treated = float(sum(branch.share for branch in branches if branch.treat))
    return Rule(value.value, value.low, value.high, treated, branches)
