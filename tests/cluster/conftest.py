import pytest

from cluster.local import LocalCluster
from tests.processes import environment
from tests.servers import RecordingProxy, serving, through


@pytest.fixture(scope="package")
def cluster(tmp_path_factory):
    """A head and a worker with a CPU each, behind a proxy that records any call to the outside."""
    local = LocalCluster(tmp_path_factory.mktemp("cluster"))
    with serving(RecordingProxy) as (proxy, requests):
        with pytest.MonkeyPatch.context() as patch:
            for name, value in through(proxy).items():
                patch.setenv(name, value)
            # As on a cluster whose other jobs still use Ray Train's first interface.
            patch.setenv("RAY_TRAIN_V2_ENABLED", "0")
            local.start(workers=1, cpus=1)
        local.env, local.requests = environment(**local.variables()), requests
        local.everything = lambda: [
            p for node in range(len(local.state["nodes"])) for p in local.processes(node)
        ]
        try:
            yield local
        finally:
            local.stop()
