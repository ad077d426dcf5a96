"""The examples in the docstrings and the pages run as written."""

import doctest
import importlib
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import kuragrid as kg

PACKAGE = Path(kg.__file__).parent
ROOT = Path(__file__).parents[1]
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in page.read_text("utf-8")
]
WITH_EXAMPLES = sorted(
    path.relative_to(PACKAGE.parent) for path in PACKAGE.rglob("*.py") if ">>>" in path.read_text("utf-8")
)


@pytest.mark.slow
@pytest.mark.parametrize("path", WITH_EXAMPLES, ids=str)
def test_docstring_examples(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = importlib.import_module(".".join(path.with_suffix("").parts))
    outcome = doctest.testmod(module, extraglobs={"kg": kg, "np": np}, optionflags=doctest.ELLIPSIS)
    assert outcome.attempted and not outcome.failed


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.users_compiler
def test_documentation_examples(page, tmp_path, monkeypatch):
    """A page's `python` and `console` blocks run in order. Those that need the reader's own files are `py` or `sh`."""
    monkeypatch.chdir(tmp_path)
    names = {"kg": kg, "np": np}
    for language, block in re.findall(r"```(python|console)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        if language == "python":
            exec(block, names)
            continue
        done = None
        for line in block.splitlines():
            if line.startswith("$ "):
                done = subprocess.run([sys.executable, "-m", *shlex.split(line[2:])], capture_output=True, text=True)
                assert done.returncode == 0, done.stderr
            elif line.strip("… "):
                assert " ".join(line.split()) in " ".join(done.stdout.split())
    assert len(names) > 3
