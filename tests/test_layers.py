"""Only the engine integrates. `lint-imports` holds the order of the layers, which pyproject.toml lists."""

from pathlib import Path

import pytest

import kuragrid

PACKAGE = Path(kuragrid.__file__).parent
MODULES = {path.relative_to(PACKAGE).parts: path.read_text("utf-8") for path in PACKAGE.rglob("*.py")}


@pytest.mark.parametrize("word", ["solver.step(", "local_devices", "shard_map"])
def test_only_the_engine_integrates_or_knows_of_devices(word):
    assert {parts[0] for parts, text in MODULES.items() if word in text} == {"engine"}


def test_there_is_one_stepping_loop():
    steppers = [parts for parts, text in MODULES.items() if "solver.step(" in text or "diffeqsolve" in text]
    assert steppers == [("engine", "device", "stepping.py")]
