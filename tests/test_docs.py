"""Each page's Python blocks run in order, as one script. The manual's build runs the gallery."""

import os
import re
import runpy
import subprocess
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from skqsd._utils.notices import Code

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("docs/models/*.md")),
]
SCRIPTS = {page.name: "\n".join(BLOCK.findall(page.read_text("utf-8"))) for page in PAGES}
del SCRIPTS["extending.md"]  # tests/models/test_custom.py runs it, in a process of its own


def run(script, folder):
    environment = os.environ | {"MPLBACKEND": "Agg", "PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, script], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("page", [name for name, code in SCRIPTS.items() if code])
def test_code_blocks_run(page, tmp_path, monkeypatch):
    (tmp_path / "page.py").write_text(SCRIPTS[page], "utf-8")
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():  # a page may set filters of its own
        warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
        runpy.run_path("page.py", run_name="__main__")
    plt.close("all")


def test_the_manual_lists_every_code_of_a_finding():
    page = (ROOT / "docs" / "series_and_time.md").read_text("utf-8")
    assert [code.name for code in Code if f"| `{code.name.lower()}` |" not in page] == []


def test_the_main_job(tmp_path):
    printed = run(ROOT / "examples" / "quickstart.py", tmp_path)
    assert "log-likelihood -6834.48" in printed and "converged in" in printed
