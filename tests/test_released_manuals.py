"""Every Python block in the manual of a released commit still runs, a page as one script."""

import re
import runpy
import subprocess
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from .test_docs import BLOCK, ROOT, run

RELEASES = ["48dc10d", "54dc0c0"]
PAGE = re.compile(r"README\.md|docs/.*\.md")
# This page sends its own functions to workers, so it needs a process of its own.
IN_A_PROCESS = "docs/extending.md"


def git(*arguments):
    done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, check=True)
    return done.stdout.decode("utf-8")


def script_of(text):
    return "\n".join(BLOCK.findall(text))


def todays_script(page):
    return script_of((ROOT / page).read_text("utf-8")) if (ROOT / page).exists() else ""


def released_scripts():
    """Yield each released script once, unless today's page has the same one."""
    seen = {""}
    for commit in RELEASES:
        try:
            paths = git("ls-tree", "-r", "--name-only", commit).splitlines()
        except (OSError, subprocess.CalledProcessError):
            absent = pytest.mark.skip(reason=f"this checkout lacks the commit {commit}")
            yield pytest.param(None, None, id=commit, marks=absent)
            continue
        for page in filter(PAGE.fullmatch, paths):
            script = script_of(git("show", f"{commit}:{page}"))
            if script not in seen and script != todays_script(page):
                seen.add(script)
                yield pytest.param(page, script, id=f"{commit}-{page}")


@pytest.mark.parametrize(("page", "script"), list(released_scripts()))
def test_a_released_page_runs_to_its_end(page, script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    last_line = '\nif __name__ == "__main__":\n    print("the end of the page")\n'
    Path("page.py").write_text(script + last_line, "utf-8")
    if page == IN_A_PROCESS:
        printed = run("page.py", tmp_path)
    else:
        with warnings.catch_warnings():  # a page may set filters of its own
            warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
            runpy.run_path("page.py", run_name="__main__")
        plt.close("all")
        printed = capsys.readouterr().out
    assert printed.rstrip().endswith("the end of the page")
