"""Runs the snippets of the README and the docs: those of a page in order, in one empty folder.

Python blocks share a namespace. Shell blocks run line by line, but for the lines that install or start this very test.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.data import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)(?: title=(\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    namespace = {"__name__": "__main__"}
    for language, title, text in BLOCK.findall(page.read_text()):
        assert language in ("python", "sh", "toml", "text"), f"a block of {page.name} has no language that is checked"
        if title:
            (tmp_path / title).write_text(text)
        elif language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "sh":
            for line in text.replace("\\\n", "").splitlines():
                run_line(line)


def run_line(line):
    if line.startswith("make "):
        done = subprocess.run(["make", "--dry-run", line.split()[1]], cwd=ROOT, capture_output=True, text=True)
    elif line.startswith("source .venv/"):
        return
    else:
        done = subprocess.run(line, shell=True, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, f"{line}\n{done.stdout}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", BLOCK.sub("", page.read_text()))
    assert [link for link in links if not leads_somewhere(page.parent / (link[0] or page.name), link[1])] == []


def leads_somewhere(path, anchor):
    if not (path.exists() and anchor):
        return path.exists()
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", path.read_text()), re.MULTILINE)
    return anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_every_page_is_listed():
    listed = PAGES[0].read_text() + (ROOT / "docs/reference/README.md").read_text().replace("](", "](docs/reference/")
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in listed] == []


def test_make_bench_runs_every_benchmark_and_the_figures_name_each():
    programs = {path.stem for path in (ROOT / "benchmarks").glob("*.py") if "__main__" in path.read_text()}
    run = set(re.search(r"BENCHMARKS := (.*)", (ROOT / "Makefile").read_text().replace("\\\n", ""))[1].split())
    assert run == {name for name in programs if not name.startswith("latency_")}  # those are its peers' processes
    assert [name for name in run if f"`{name}`" not in (ROOT / "docs/figures.md").read_text()] == []
