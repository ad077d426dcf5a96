"""Keep the import paths of earlier releases working after their modules have moved."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

from . import core, io, search

MOVED = core.MOVED | io.MOVED | search.MOVED  # all paths are below the package
_PREFIX = f"{__name__.partition('.')[0]}."


class _MovedModules:
    """An import hook that is asked last, and only answers for the paths in `MOVED`."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED:
            is_package = any(f"{_PREFIX}{old}".startswith(f"{name}.") for old in MOVED)
            return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        homes = [importlib.import_module(_PREFIX + home) for home in MOVED[module.__name__.removeprefix(_PREFIX)]]
        # An old package keeps an empty path of its own, so that its modules are not loaded a second time.
        if len(homes) == 1 and not hasattr(module, "__path__"):
            sys.modules[module.__name__] = homes[0]  # the import system hands out whatever stands here
        for home in homes:
            vars(module).update({name: value for name, value in vars(home).items() if not name.startswith("__")})


def install() -> None:
    sys.meta_path.append(_MovedModules())
