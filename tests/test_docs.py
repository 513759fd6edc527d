"""Every Python block and qtomo command in the docs is run."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import qtomo as qt

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.M | re.S)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def script_of(page):
    """The page's blocks as one program, with its qtomo commands run through the same Python."""
    parts = []
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            parts.append(code)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            if line.startswith("qtomo "):
                command = [sys.executable, "-m", *shlex.split(line, comments=True)]
                parts.append(
                    f"if __name__ == '__main__': __import__('subprocess').check_call({command})"
                )
    return "\n".join(parts)


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if script_of(p)], ids=lambda page: page.name)
def test_the_snippets_of_a_page_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "page.py").write_text(script_of(page), "utf-8")
    monkeypatch.setenv("MPLBACKEND", "Agg")
    run = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_of_a_page_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_lists_every_public_name():
    listed = re.findall(r"`(\w+)`", (ROOT / "docs" / "api.md").read_text("utf-8"))
    public = [*qt.__all__, *qt.process.__all__, *qt.homodyne.__all__, *qt.apparatus.__all__]
    assert set(public) - set(listed) == set()
