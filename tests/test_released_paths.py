"""Programs written against a release find every module and name where it was."""

import importlib
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest

LISTING = (Path(__file__).parent / "fixtures" / "released_names.txt").read_text("utf-8").splitlines()
RELEASED = defaultdict(list)
for path, *names in (line.split() for line in LISTING if not line.startswith("#")):
    RELEASED[path] += names


@pytest.mark.parametrize("path", RELEASED)
def test_a_released_module_keeps_its_names(path):
    module = importlib.import_module(path)
    assert [name for name in RELEASED[path] if not hasattr(module, name)] == []


def test_old_paths_give_todays_objects():
    from kuragrid.search.history import Changes
    from kuragrid.search.local_search import Repair

    import kuragrid as kg

    assert Changes is kg.Changes and Repair.__module__ == "kuragrid.search.methods.repair"
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("kuragrid.search.nothing")


def test_a_released_module_is_an_attribute_of_the_package():
    program = "import kuragrid.errors, kuragrid; assert kuragrid.errors.KuragridWarning is kuragrid.KuragridWarning"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
