"""Ray may change anything that is not public. Work goes on, and no unsafe Ray is started."""

import ast
import re
from contextlib import ExitStack

import psutil
import pytest
import ray

from raydesign import RaydesignError, Resources, ray_runtime
from raydesign.distributed import internals, private
from tests.processes import ROOT

NOT_PUBLIC = re.compile(
    r"ray(\.\w+)*\._(?!_)"
    r"|ray\.(autoscaler\.v2|core|dashboard|experimental|internal|state|worker|util\.client)\b"
    r"|.*\.(core_worker|worker|gcs_address)$"
    r"|raydesign\.distributed\.internals\.(internal|replaced)$"
)


def names_in(source):
    """What is imported, what is looked up in that, and the texts that could name a module."""
    nodes, imported = list(ast.walk(ast.parse(source))), {}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            origin = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            imported |= {each.asname or each.name: origin + each.name for each in node.names}
    yield from imported.values()
    for node in nodes:
        if isinstance(node, ast.Attribute):
            first, _, rest = ast.unparse(node).partition(".")
            yield f"{imported.get(first, first)}.{rest}"
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value


def borrows(source):
    return bool(re.search(r"\bray\b|internals", source)) and any(
        map(NOT_PUBLIC.match, names_in(source))
    )


def test_just_two_modules_use_what_is_not_public_in_ray():
    files = (ROOT / "raydesign").rglob("*.py")
    borrowers = {file.name for file in files if borrows(file.read_text(encoding="utf-8"))}
    assert borrowers == {"internals.py", "private.py"}


@pytest.mark.parametrize(
    "source",
    [
        "import ray._private.worker",
        "from ray import _raylet",
        "from ray.train.v2._internal.execution.controller import TrainController",
        "from ray import train as t; t._internal.session",
        "import ray; ray.get_runtime_context().worker.mode",
        "import_module('ray.experimental.internal_kv')",
        "from raydesign.distributed import internals; internals.replaced(owner, name, None)",
    ],
)
def test_such_a_use_would_be_noticed(source):
    assert borrows(source)


@pytest.mark.parametrize(
    ("diagnostic", "part"),
    [
        (internals.own_tasks, "ray._private.internal_api.node_stats"),
        (internals.launches, "ray.autoscaler.v2.utils.is_autoscaler_v2"),
        (internals.entrypoint_cpus, "ray.experimental.internal_kv._internal_kv_get"),
    ],
)
def test_a_diagnostic_switches_itself_off(diagnostic, part, local_ray, monkeypatch):
    monkeypatch.setenv("RAY_JOB_CONFIG_JSON_ENV_VAR", '{"metadata": {"job_submission_id": "a"}}')
    assert diagnostic() is not None
    monkeypatch.setattr(part, lambda another, kind, of, signature: None)
    assert diagnostic() is None
    monkeypatch.delattr(part)
    assert diagnostic() is None


def test_an_untested_ray_train_is_not_overridden(monkeypatch):
    monkeypatch.setattr(ray, "__version__", "3.0.0.dev0")
    assert internals.without_helpers(object) is None


def test_a_ray_that_is_too_old_is_refused(monkeypatch):
    monkeypatch.setattr(ray, "__version__", "2.9.3")
    with pytest.raises(RaydesignError, match=r"Ray 2\.56 or later.*2\.9\.3"), ray_runtime():
        pass


@pytest.fixture
def never_started(monkeypatch):
    """Nor is a Ray stopped that other tests share."""
    monkeypatch.setattr(private, "connect", lambda *_, **__: pytest.fail("it was started"))
    monkeypatch.setattr(private, "_stop", lambda: None)


@pytest.mark.parametrize(
    "part",
    [
        "node.Node.start_api_server",
        "node.Node.live_processes",
        "ray_constants.ENABLE_RAY_CLUSTER",
        "worker._global_node",
    ],
)
def test_a_ray_that_cannot_be_kept_private_is_not_started(part, never_started, monkeypatch):
    said = rf"{part.rpartition('.')[2]}.*give its `address`.*pip install 'ray==2\.\d+\.\*'"
    with monkeypatch.context() as patch:
        patch.delattr(f"ray._private.{part}")
        with pytest.raises(RaydesignError, match=said), ExitStack() as stack:
            private.start_private(Resources(), stack)


def test_nor_is_one_whose_sockets_may_not_be_checked(never_started, monkeypatch):
    def deny(*_):
        raise psutil.AccessDenied

    monkeypatch.setattr(psutil.Process, "net_connections", deny)
    with pytest.raises(RaydesignError, match="sockets be checked"), ExitStack() as stack:
        private.start_private(Resources(), stack)


def test_a_check_that_sees_no_socket_does_not_pass(local_ray, monkeypatch):
    monkeypatch.setattr(psutil.Process, "net_connections", lambda *_: [])
    with pytest.raises(RaydesignError, match="sockets cannot be seen"):
        private._require_loopback(set())


def test_the_private_ray_turns_away_a_caller_without_its_token(local_ray):
    import grpc
    from ray.core.generated.gcs_service_pb2 import GetAllJobInfoRequest
    from ray.core.generated.gcs_service_pb2_grpc import JobInfoGcsServiceStub

    direct = [("grpc.enable_http_proxy", 0)]
    with (
        grpc.insecure_channel(ray.get_runtime_context().gcs_address, direct) as channel,
        pytest.raises(grpc.RpcError, match="UNAUTHENTICATED"),
    ):
        JobInfoGcsServiceStub(channel).GetAllJobInfo(GetAllJobInfoRequest(), timeout=30)
