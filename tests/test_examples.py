"""The examples in the docstrings run as written."""

import doctest
import importlib
from pathlib import Path

import numpy as np
import pytest

import kuragrid as kg

PACKAGE = Path(kg.__file__).parent
WITH_EXAMPLES = sorted(
    path.relative_to(PACKAGE.parent) for path in PACKAGE.rglob("*.py") if ">>>" in path.read_text("utf-8")
)


@pytest.mark.parametrize("path", WITH_EXAMPLES, ids=str)
def test_docstring_examples(path):
    module = importlib.import_module(".".join(path.with_suffix("").parts))
    outcome = doctest.testmod(module, extraglobs={"kg": kg, "np": np})
    assert outcome.attempted and not outcome.failed
