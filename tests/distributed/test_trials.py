"""Quick trials share a task, and a worker keeps their function only while it has work."""

import os

import pytest
import ray

from raydesign.distributed import trials
from raydesign.distributed.trials import Crash, run_on_workers
from tests.processes import wait_for

pytestmark = pytest.mark.usefixtures("local_ray")


def test_quick_trials_share_tasks_and_a_worker_unpickles_their_function_once():
    class Counting:
        served = 0

        def __call__(self, stored, key):
            self.served += 1
            return ray.get_runtime_context().get_task_id(), os.getpid(), self.served

    found = list(run_on_workers(Counting(), None, range(500), grouped=True))
    assert sorted(key for key, _ in found) == list(range(500))
    tasks, workers, served = zip(*(value for _, value in found), strict=True)
    assert len(set(tasks)) < 50
    assert served.count(1) == len(set(workers))


@pytest.mark.slow
def test_a_trial_that_ends_its_worker_costs_no_other_its_result(monkeypatch):
    monkeypatch.setattr(trials, "_trials", trials._trials.options(max_retries=0))

    def crashing(stored, key):
        return os._exit(1) if key == 50 else 2 * key

    found = dict(run_on_workers(crashing, None, range(60), grouped=True))
    assert isinstance(found.pop(50), Crash)
    assert found == {key: 2 * key for key in range(60) if key != 50}


@pytest.mark.slow
def test_an_idle_worker_lets_go_of_the_function(tmp_path):
    class Noticed:
        def __call__(self, stored, key):
            self.folder = tmp_path
            return os.getpid()

        def __del__(self):
            if hasattr(self, "folder"):
                (self.folder / str(os.getpid())).touch()

    ((_, worker),) = run_on_workers(Noticed(), None, [0])
    wait_for((tmp_path / str(worker)).exists, 20)
