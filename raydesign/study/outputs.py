"""Guards on the files that a study writes for its user."""

from pathlib import Path

from raydesign.core.errors import RaydesignError
from raydesign.core.files import LocalPath, real_path, same_file
from raydesign.study.log import FILE, Plan

PROTOCOL_FILE = "protocol.html"


def require_harmless(out: LocalPath, folder: Path, plan: Plan) -> None:
    protocol = [PROTOCOL_FILE] if plan.has_protocol else []
    own = (*plan.files, FILE, f"{FILE}-journal", f"{FILE}-wal", *protocol)
    in_blocks = same_file(real_path(out).parent, folder / "population")
    if in_blocks or any(same_file(out, folder / name) for name in own):
        raise RaydesignError(f"Writing {out} would destroy the study. Choose another file.")
