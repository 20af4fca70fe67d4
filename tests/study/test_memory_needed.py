import subprocess
import sys

import numpy as np
import pytest

from raydesign.core.errors import RaydesignError
from raydesign.core.problem import Cells, Problem
from raydesign.spec.study import StudySpec
from raydesign.study import memory_needed as needs

WIDE_FIT = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
import numpy as np
from raydesign.core.threads import one_thread
from raydesign.inference.partial_pooling import SharedFit
rng = np.random.default_rng(0)
columns, arm = np.insert(rng.normal(size=(4000, 1000)), 0, 1, axis=1), np.arange(4000) % 100
with one_thread():
    fit = SharedFit(columns, None, arm, 100, rng.normal(size=4000), False, np.eye(2002))
    assert fit.coefficients(np.zeros(2002)).shape == (100, 1001)
"""


def test_only_what_this_machine_cannot_analyse_is_refused(monkeypatch):
    monkeypatch.setattr(needs, "memory_allowed", lambda: 8e9)
    arms = [f"arm {number}" for number in range(100)]
    assert needs.memory_notes(StudySpec(budget=4000, arms=arms), 1000, 400) == []
    assert "will need about" in needs.memory_notes(StudySpec(budget=200_000), 1000)[0]
    assert "`resolution`" in needs.memory_notes(StudySpec(budget=100), 1000, 100_000)[0]
    with pytest.raises(RaydesignError, match=r"limit here is 8.0 GB. Lower `budget`,"):
        needs.memory_notes(StudySpec(budget=1_000_000), 1000)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces the limit.")
def test_the_most_arms_and_columns_are_fitted_within_2_gb(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    subprocess.run([sys.executable, "-c", WIDE_FIT], check=True)


def test_free_controls_need_little_each_and_cheap_treatments_are_counted(monkeypatch):
    monkeypatch.setattr(needs, "memory_allowed", lambda: 8e9)

    def notes(people, costs, budget=20_000, design="auto", columns=10):
        spec = StudySpec(budget=budget, enrol_costs=costs, design=design)
        cells = Cells(np.array([people // 2] * 2), np.zeros((2, columns)))
        problem = Problem("ate", "binary", 0, cells, None).priced(budget, spec.enrolment, None)
        return " ".join(needs.memory_notes(spec, columns, 2, problem))

    assert notes(5_020_000, [0, 1]) == ""
    assert "Analysing 20,000,000 people" in notes(20_000_000, [0, 1])
    assert "smaller `population`" in notes(20_000_000, [0, 1], design="square-root")
    assert notes(20_000_000, [0, 1], design="rct") == ""
    assert "Analysing 2,000,000 people" in notes(20_000_000, [0.01, 0.01])
    with pytest.raises(RaydesignError, match="Lower `budget`"):
        notes(5_020_000, [0, 1], columns=2000)
