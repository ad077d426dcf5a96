"""Each public module states its surface in `__all__`."""

import sys
from collections import defaultdict
from types import ModuleType

import pytest

import kuragrid as kg


def is_ours(value):
    return callable(value) and getattr(value, "__module__", "").startswith("kuragrid.")


def offered_by(module):
    """The functions and classes that a user finds there. What a plain module merely imports is left out."""
    is_package = hasattr(module, "__path__")
    found = {name: getattr(module, name) for name in dir(module) if not name.startswith("_")}
    return {
        name: value
        for name, value in found.items()
        if is_ours(value) and (is_package or value.__module__ == module.__name__)
    }


def public_names_by_module():
    """For `kg`, the modules reached from it, and those that define what they offer."""
    reached = [kg, *(value for value in (getattr(kg, name) for name in kg.__all__) if isinstance(value, ModuleType))]
    names = defaultdict(set)
    for module in reached:
        for name, value in offered_by(module).items():
            names[module.__name__].add(name)
            names[value.__module__].add(value.__name__)
    return names


PUBLIC = public_names_by_module()


def test_both_kinds_of_public_module_are_found():
    assert "spatial" in PUBLIC["kuragrid.grid.generate"]
    assert "Grid" in PUBLIC["kuragrid.grid.grid"]


@pytest.mark.parametrize("path", sorted(PUBLIC))
def test_a_public_module_lists_its_public_names(path):
    module = sys.modules[path]
    stated = getattr(module, "__all__", [])
    assert sorted(PUBLIC[path] - set(stated)) == []
    assert [name for name in stated if not hasattr(module, name)] == []
