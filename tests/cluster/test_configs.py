import fnmatch
import gzip
import json
import os
import re
import shlex
import sys
import tomllib
from importlib import metadata, resources
from pathlib import Path

import jsonschema
import pytest
import yaml
from ray.runtime_env import RuntimeEnv
from typer.main import get_command

from raydesign.cli import app
from raydesign.distributed.internals import NEWEST_TESTED_RAY, OLDEST_RAY, ray_version
from tests.buckets import VARIABLES
from tests.processes import ROOT, environment, run


def load(name):
    return yaml.safe_load((ROOT / "cluster" / name).read_text())


def granted(policy):
    statements = json.loads((ROOT / f"cluster/aws/{policy}.json").read_text())["Statement"]
    return [(action, each["Resource"]) for each in statements for action in each["Action"]]


def test_the_vm_config_follows_rays_schema():
    schema = json.loads((resources.files("ray") / "autoscaler" / "ray-schema.json").read_text())
    config = load("vm.yaml")
    jsonschema.validate(config, schema)
    assert config["auth_mode"] == "token"
    assert config["docker"]["image"].startswith(config["initialization_commands"][0].split()[-1])
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(config | {"max_wrokers": 1}, schema)


@pytest.mark.slow
def test_rays_launcher_starts_the_vms_on_a_mock_and_needs_just_what_the_head_may_do(
    tmp_path, monkeypatch
):
    import boto3
    from botocore.client import BaseClient
    from moto.server import ThreadedMotoServer
    from ray.autoscaler._private.aws.node_provider import AWSNodeProvider
    from ray.autoscaler._private.util import prepare_config, validate_config

    server, calls, call = (
        ThreadedMotoServer("127.0.0.1", 0, False),
        set(),
        BaseClient._make_api_call,
    )

    def noted(client, operation, arguments):
        calls.add(f"{client.meta.service_model.service_name}:{operation}")
        return call(client, operation, arguments)

    server.start()
    try:
        endpoint = "http://{}:{}".format(*server.get_host_and_port())
        for name, value in {**VARIABLES, "AWS_ENDPOINT_URL": endpoint, "HOME": tmp_path}.items():
            monkeypatch.setenv(name, str(value))
        config = prepare_config(load("vm.yaml"))
        ec2 = boto3.client("ec2", config["provider"]["region"])
        for kind in config["available_node_types"].values():
            kind["node_config"]["ImageId"] = ec2.describe_images()["Images"][0]["ImageId"]
            profile = kind["node_config"]["IamInstanceProfile"]["Name"]
            boto3.client("iam").create_instance_profile(InstanceProfileName=profile)
        config = AWSNodeProvider.fillout_available_node_types_resources(config)
        validate_config(config)
        config = AWSNodeProvider.bootstrap_config(config)
        head, worker = (config["available_node_types"][name] for name in ("head", "worker"))
        assert (head["resources"]["CPU"], worker["resources"]["CPU"]) == (0, 16)
        provider = AWSNodeProvider(config["provider"], config["cluster_name"])
        provider.create_node(head["node_config"], {"kind": "head"}, 1)

        monkeypatch.setattr(BaseClient, "_make_api_call", noted)
        provider.create_node(worker["node_config"], {"kind": "worker"}, 1)
        (node,) = provider.non_terminated_nodes({"kind": "worker"})
        provider.set_node_tags(node, {"state": "up"})
        provider.terminate_nodes([node])
        assert not provider.non_terminated_nodes({"kind": "worker"})
    finally:
        server.stop()
    allowed = dict(granted("launch-workers"))
    role = allowed.pop("iam:PassRole").rpartition("/")[2]
    assert role == worker["node_config"]["IamInstanceProfile"]["Name"]
    assert calls == allowed.keys()


def closed(schema):
    """Kubernetes silently drops a field that it does not know, so here that is an error."""
    if isinstance(schema, list):
        return list(map(closed, schema))
    if not isinstance(schema, dict):
        return schema
    shut = {"additionalProperties": False} if schema.get("type") == "object" else {}
    return (shut if "properties" in schema else {}) | {k: closed(v) for k, v in schema.items()}


def test_the_whole_rayjob_follows_kuberays_schema():
    file = Path(os.environ.get("RAYDESIGN_SCHEMAS", ""), "ray.io_rayjobs.yaml.gz")
    if not file.is_file():
        pytest.skip(f"RAYDESIGN_SCHEMAS does not name a folder with {file.name}")
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    definition, job = (
        yaml.load(gzip.decompress(file.read_bytes()), loader)["spec"],
        load("rayjob.yaml"),
    )
    assert job["kind"] == definition["names"]["kind"]
    (version,) = (
        each
        for each in definition["versions"]
        if each["served"] and job["apiVersion"] == f"{definition['group']}/{each['name']}"
    )
    validator = jsonschema.Draft4Validator(closed(version["schema"]["openAPIV3Schema"]))
    validator.validate(job)
    job["spec"]["rayClusterSpec"]["headGroupSpec"]["template"]["spec"]["serviceAcount"] = "typo"
    assert not validator.is_valid(job)


def test_the_rayjob_has_what_the_operator_and_the_bucket_need():
    job = load("rayjob.yaml")["spec"]
    cluster = job["rayClusterSpec"]
    assert cluster["authOptions"] == {"mode": "token"}
    assert cluster["rayVersion"] == metadata.version("ray")
    assert cluster["enableInTreeAutoscaling"]
    assert all(group["maxReplicas"] > group["minReplicas"] for group in cluster["workerGroupSpecs"])
    accounts = yaml.safe_load_all((ROOT / "cluster/service-accounts.yaml").read_text())
    groups = [cluster["headGroupSpec"], *cluster["workerGroupSpecs"]]
    pods = [job["submitterPodTemplate"]["spec"], *(group["template"]["spec"] for group in groups)]
    assert {pod["serviceAccountName"] for pod in pods} == {a["metadata"]["name"] for a in accounts}
    # The operator leaves a token that is set by hand, and then sends another.
    assert "RAY_AUTH" not in json.dumps(pods)

    _, command, *arguments = shlex.split(job["entrypoint"])
    given = get_command(app).commands[command].make_context(command, arguments).params
    assert (ROOT / given["spec"]).is_file()
    results = given["out"].replace("s3://", "arn:aws:s3:::")
    places = dict(granted("write-results"))
    assert fnmatch.fnmatch(f"{results}/run.json", places["s3:PutObject"])
    assert fnmatch.fnmatch(f"{results}/running-0.json", places["s3:DeleteObject"])


def test_the_package_allows_every_ray_from_the_oldest_and_is_tested_on_the_newest():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert "ray[default]>={}.{}".format(*OLDEST_RAY) in needs
    assert ray_version() == NEWEST_TESTED_RAY


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere it installs nothing")
def test_uv_is_given_the_path_of_a_python_that_was_named_bare(tmp_path):
    """A stand-in for pip has no torch, and installs a uv that prints its arguments."""
    (tmp_path / "pip.py").write_text("""
import pathlib, sys
if sys.argv[-1] != "uv":
    sys.exit(1)
uv = pathlib.Path(sys.argv[-2], "bin", "uv")
uv.parent.mkdir()
uv.write_text('#!/bin/sh\\nprintf "%s\\n" "$@"; exit 1')
uv.chmod(0o700)
""")
    env = environment(PYTHONPATH=str(tmp_path))
    given = run("sh", ROOT / "cluster/cpu-torch.sh", "python", env=env).stdout.splitlines()
    assert Path(given[given.index("--python") + 1]) == Path(sys.executable).with_name("python")


def test_an_intel_mac_is_told_that_it_cannot_install(tmp_path):
    (tmp_path / "platform.py").write_text("system, machine = lambda: 'Darwin', lambda: 'x86_64'")
    env = environment(PYTHONPATH=str(tmp_path))
    said = run("sh", ROOT / "cluster/cpu-torch.sh", "python", env=env, code=1).stderr
    assert "cannot be installed on an Intel Mac" in said


def test_the_runtime_environment_is_one_that_ray_accepts():
    assert RuntimeEnv(**load("runtime_env.yaml"))["working_dir"] == "."


def test_the_image_copies_only_what_exists_and_is_in_its_context():
    allowed = (ROOT / "cluster/Dockerfile.dockerignore").read_text().split()
    copies = re.findall(r"^COPY (.+) \S+$", (ROOT / "cluster/Dockerfile").read_text(), re.MULTILINE)
    sources = " ".join(copies).split()
    assert "raydesign" in sources
    assert all((ROOT / source).exists() and f"!{source}" in allowed for source in sources)
