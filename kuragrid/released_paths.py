"""Keep the import paths of earlier releases working after their modules have moved."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each old module, and the modules that hold its names now, all below the package.
MOVED = {
    "analysis.questions.kicks": ["analysis.questions.settling"],
    "checkpoint": ["results.checkpoint"],
    "checks": ["support.checks"],
    "constraints": ["search.constraints"],
    "datasets": ["io.datasets"],
    "display": ["support.display"],
    "engine.basins": ["analysis.questions.settling"],
    "engine.laplacian": ["statics.laplacian"],
    "engine.locked": ["statics.locked"],
    "engine.moves": ["statics.moves"],
    "engine.sine": ["dynamics.sine"],
    "errors": ["support.errors"],
    "files": ["support.files"],
    "generate": ["grid.generate"],
    "geometry": ["grid.geometry"],
    "graphs": ["grid.graphs"],
    "networkx_bridge": ["grid.networkx_bridge"],
    "progress": ["support.progress"],
    "schedule": ["grid.schedule"],
    "spatial": ["grid.spatial"],
    "storage": ["results.storage"],
    "io.case_builder": ["io.cases.builder"],
    "io.excel": ["io.tables.excel"],
    "io.graph_files": ["io.graphs.graph_files"],
    "io.line_list": ["io.tables.line_list", "io.tables.repeats"],
    "io.matpower_code": ["io.cases.matpower_code"],
    "io.matrices": ["io.graphs.matrices", "io.graphs.typed_matrix"],
    "io.nodes": ["io.tables.nodes", "io.tables.roles"],
    "io.pandapower_case": ["io.cases.pandapower_case"],
    "io.pypsa_case": ["io.cases.pypsa_case"],
    "io.table": ["io.tables.table", "io.tables.dialect", "io.tables.headers", "io.tables.node_names"],
    "search.alignment": ["search.question.alignment"],
    "search.anneal": ["search.rewiring.anneal"],
    "search.anneal_kernel": ["search.rewiring.anneal_kernel"],
    "search.budget": ["search.tuning.budget"],
    "search.conflicts": ["search.question.conflicts"],
    "search.coupling": ["search.question.coupling"],
    "search.guide": ["search.rewiring.guide"],
    "search.hill_climb": ["search.rewiring.hill_climb"],
    "search.history": ["search.outcome.history", "search.outcome.changes"],
    "search.local_search": ["search.rewiring.local_search", "search.rewiring.repair"],
    "search.objective": ["search.question.objective"],
    "search.posing": ["search.rewiring.posing"],
    "search.problem": ["search.rewiring.problem"],
    "search.proposals": ["search.rewiring.proposals"],
    "search.result": ["search.outcome.optimization"],
    "search.rules": ["search.question.rules"],
    "search.stages": ["search.rewiring.stages"],
}
_PREFIX = f"{__package__}."


class _MovedModules:
    """An import hook that is asked last, and only answers for the paths in `MOVED`."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        homes = [importlib.import_module(_PREFIX + home) for home in MOVED[module.__name__.removeprefix(_PREFIX)]]
        if len(homes) == 1:
            sys.modules[module.__name__] = homes[0]  # the import system hands out whatever stands here
        for home in homes:
            vars(module).update({name: value for name, value in vars(home).items() if not name.startswith("__")})


def install() -> None:
    sys.meta_path.append(_MovedModules())
