"""The examples in the docstrings run as written."""

import doctest
import importlib
import re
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
def test_docstring_examples(path):
    module = importlib.import_module(".".join(path.with_suffix("").parts))
    outcome = doctest.testmod(module, extraglobs={"kg": kg, "np": np})
    assert outcome.attempted and not outcome.failed


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_documentation_examples(page, tmp_path, monkeypatch):
    """The Python blocks of a page run in order. Blocks that need the reader's own files are marked `py`."""
    monkeypatch.chdir(tmp_path)
    names = {"kg": kg, "np": np}
    for block in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        exec(block, names)
    assert len(names) > 3
