"""Do one operation in a process of its own: announce it, wait for a line, and report the result."""

import contextlib
import importlib
import resource
import sys

import raydesign
from raydesign import RaydesignError, Resources, Study

operation, folder, file, *cap = sys.argv[1:]
with contextlib.nullcontext() if operation == "record" else raydesign.ray_runtime():
    # Imported early, since a cap on files would stop imports from being cached.
    for module in ("tables.table", "study." + operation.replace("init", "create")):
        importlib.import_module(f"raydesign.{module}")
    if operation == "assign":
        importlib.import_module("raydesign.study.actors")
    print("ready", flush=True)
    sys.stdin.readline()
    if cap:
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(cap[0]), int(cap[0])))
    try:
        if operation == "init":
            Study.create(folder, file, goal="ate", budget=30_000, features=["x", "z"], seed=0)
        elif operation == "assign":
            Study(folder, resources=Resources(shards=1)).assign(10_000, out=file)
        else:
            Study(folder).record(file)
        print("done", flush=True)
    except RaydesignError as error:
        print(error, flush=True)
