"""Task-specific experimental design: whom to enrol, and in which arm.

Only the names here are public. Each loads its libraries when first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

from raydesign.core.version import __version__ as __version__

if TYPE_CHECKING:
    from raydesign.analysis.policy import Policy
    from raydesign.analysis.result import Analysis
    from raydesign.analysis.trial import analyze
    from raydesign.contract.checks import check_plugin
    from raydesign.core.errors import NotApplicableError, RaydesignError
    from raydesign.core.resources import Resources
    from raydesign.designs.base import Batch, Design
    from raydesign.distributed.runtime import ray_runtime
    from raydesign.goals.base import Goal
    from raydesign.goals.objective import Objective
    from raydesign.inference.estimate import Estimate
    from raydesign.learners.base import Learner
    from raydesign.planning.api import Sizing, plan
    from raydesign.study.recorded import Recorded
    from raydesign.study.status import Status
    from raydesign.study.study import Study
    from raydesign.study.update_summary import Updated
    from raydesign.sweep.api import compare, run_sweep
    from raydesign.sweep.results import Results
    from raydesign.tables.options import ReadOptions

__all__ = [
    "Analysis",
    "Batch",
    "Design",
    "Estimate",
    "Goal",
    "Learner",
    "NotApplicableError",
    "Objective",
    "Policy",
    "RaydesignError",
    "ReadOptions",
    "Recorded",
    "Resources",
    "Results",
    "Sizing",
    "Status",
    "Study",
    "Updated",
    "analyze",
    "check_plugin",
    "compare",
    "plan",
    "ray_runtime",
    "run_sweep",
]
_HOMES = {
    "Analysis": "analysis.result",
    "Batch": "designs.base",
    "Design": "designs.base",
    "Estimate": "inference.estimate",
    "Goal": "goals.base",
    "Learner": "learners.base",
    "NotApplicableError": "core.errors",
    "Objective": "goals.objective",
    "Policy": "analysis.policy",
    "RaydesignError": "core.errors",
    "ReadOptions": "tables.options",
    "Recorded": "study.recorded",
    "Resources": "core.resources",
    "Results": "sweep.results",
    "Sizing": "planning.api",
    "Status": "study.status",
    "Study": "study.study",
    "Updated": "study.update_summary",
    "analyze": "analysis.trial",
    "check_plugin": "contract.checks",
    "compare": "sweep.api",
    "plan": "planning.api",
    "ray_runtime": "distributed.runtime",
    "run_sweep": "sweep.api",
}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # Or a type checker would accept any misspelt name.

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'raydesign' has no attribute {name!r}")
        return getattr(importlib.import_module(f"raydesign.{_HOMES[name]}"), name)
