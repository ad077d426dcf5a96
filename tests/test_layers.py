"""Imports run one way, and only the engine integrates."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import kuragrid

PACKAGE = Path(kuragrid.__file__).parent
LEVELS = {
    "__main__": 5,
    "cli": 5,
    "reports": 4,
    "plot": 4,
    "io": 4,
    "datasets": 4,
    "search": 3,
    "analysis": 2,
    "engine": 1,
}
MODULES = {path.relative_to(PACKAGE).with_suffix("").parts: path.read_text("utf-8") for path in PACKAGE.rglob("*.py")}


def imported(parts):
    """The package's top-level names that a module imports, also inside functions."""
    for node in ast.walk(ast.parse(MODULES[parts])):
        if isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), ".".join(["kuragrid", *parts[:-1]]))
            names = [f"{base}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        # The bare package exports every layer.
        yield from ([*name.split("."), "cli"][1] for name in names if name.split(".")[0] == "kuragrid")


def test_no_module_imports_from_a_higher_layer():
    links = [(parts, name) for parts in MODULES for name in imported(parts)]
    assert (("analysis", "synchrony"), "engine") in links
    assert not [(parts, name) for parts, name in links if LEVELS.get(name, 0) > LEVELS.get(parts[0], 0)]


def test_only_the_engine_integrates_or_knows_of_devices():
    for word in ("diffeqsolve", "local_devices", "shard_map"):
        assert {parts[0] for parts, text in MODULES.items() if word in text} == {"engine"}
