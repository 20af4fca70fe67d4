import json
import re
import shlex
from importlib import metadata, resources

import jsonschema
import kubernetes_validate
import pytest
import yaml
from ray.runtime_env import RuntimeEnv
from typer.main import get_command

from raydesign.cli import app
from tests.processes import ROOT


def load(name):
    return yaml.safe_load((ROOT / "cluster" / name).read_text())


def test_the_vm_config_follows_rays_schema():
    schema = json.loads((resources.files("ray") / "autoscaler" / "ray-schema.json").read_text())
    config = load("vm.yaml")
    jsonschema.validate(config, schema)
    assert "--env RAY_AUTH_MODE=token" in config["docker"]["run_options"]
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(config | {"max_wrokers": 1}, schema)


def test_the_rayjobs_pods_follow_kubernetes_schema_and_its_command_parses():
    job = load("rayjob.yaml")["spec"]
    ray_cluster = job["rayClusterSpec"]
    groups = [ray_cluster["headGroupSpec"], *ray_cluster["workerGroupSpecs"]]
    for template in (job["submitterPodTemplate"], *(group["template"] for group in groups)):
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "pod"}, **template}
        kubernetes_validate.validate(pod, "1.32", strict=True)
        assert {"name": "RAY_AUTH_MODE", "value": "token"} in template["spec"]["containers"][0][
            "env"
        ]
    assert ray_cluster["rayVersion"] == metadata.version("ray")
    _, command, *arguments = shlex.split(job["entrypoint"])
    assert (
        ROOT / get_command(app).commands[command].make_context(command, arguments).params["spec"]
    ).is_file()


def test_the_runtime_environment_is_one_that_ray_accepts():
    assert RuntimeEnv(**load("runtime_env.yaml"))["working_dir"] == "."


def test_the_image_copies_only_what_exists_and_is_in_its_context():
    allowed = (ROOT / "cluster/Dockerfile.dockerignore").read_text().split()
    copies = re.findall(r"^COPY (.+) \S+$", (ROOT / "cluster/Dockerfile").read_text(), re.MULTILINE)
    sources = " ".join(copies).split()
    assert "raydesign" in sources
    assert all((ROOT / source).exists() and f"!{source}" in allowed for source in sources)
