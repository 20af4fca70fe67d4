"""Run each page of the manual from top to bottom, in a new folder, as a reader would."""

import re
import shutil
import sys

import pytest

from tests.processes import ROOT, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
# These install the project and run this suite. The wheel's test runs the demo.
MAKE = re.compile(r"^make (\S+).*$", re.MULTILINE)


def script_of(page):
    """A block whose first line is a comment with a file's name is saved as that file."""
    steps = ["set -e"]
    for language, code in BLOCK.findall(page.read_text()):
        if saved := re.match(r"# (\S+\.(py|toml))\n", code):
            steps.append(f"cat > {saved[1]} <<'END'\n{code}END")
        elif language == "python":
            steps.append(f"python - <<'END'\n{code}END")
        elif language == "sh":
            steps.append(MAKE.sub(rf"make --dry-run --directory '{ROOT}' \1", code))
        else:
            assert language == "text", f"{page.name} has a block that cannot be run"
    return "\n".join(steps)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if "\n" in script_of(page)], ids=lambda page: page.stem
)
def test_its_examples_run(page, tmp_path):
    for name in ("raydesign", "cluster", "experiments"):
        shutil.copytree(ROOT / name, tmp_path / name)
    try:
        assert "No result in" not in run("bash", "-c", script_of(page), cwd=tmp_path).stdout
    finally:
        run(sys.executable, "cluster/local.py", "stop", cwd=tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_its_links_and_paths_exist(page):
    text = page.read_text()
    links = [page.parent / link for link in re.findall(r"\]\((?!http)([^)#]+)", text)]
    paths = [
        ROOT / path
        for path in re.findall(r"`(?:python )?((?:experiments|cluster|tests)/[\w./-]+)", text)
    ]
    assert [path for path in (*links, *paths) if not path.exists()] == []
