"""Check the fields of a MATPOWER case, and hand its tables to powerio in their plainest form."""

from typing import NamedTuple

import numpy as np

from ...network import Note, ReadError
from .. import dc_grids
from ..parsed import GENERATION, LOAD, ParsedCase, branch_kind, run_powerio
from .fields import Fields, Matrix
from .mat_fields import MatFields


class _Layout(NamedTuple):
    """Columns count from 0. Those from `least` up to `full` take the value 0 if they are left off."""

    least: int
    full: int
    buses: tuple[int, ...]
    finite: tuple[int, ...]
    status: int | None


_LAYOUTS = {
    "bus": _Layout(13, 13, (), (0, 1, 2, 4, 8), None),
    "gen": _Layout(10, 10, (0,), (1, 7), 7),
    "branch": _Layout(11, 13, (0, 1), (2, 3, 8, 9, 10), 10),
    "dcline": _Layout(17, 17, (0, 1), (2, 3, 15, 16), 2),
    "storage": _Layout(17, 17, (0,), (1, 16), 16),
}
_BUS_TYPE = 1
_DEMAND = 2
_BASE_KV = 9
_OUTPUT = 1
_GENERATOR_STATUS = 7
_SOLVED_FLOWS = [13, 15]
_ISOLATED = 4  # the last bus type
_LARGEST_BUS = 2**53  # beyond which whole numbers are not exact
_USED = {"baseMVA", "bus_name", *_LAYOUTS, *dc_grids.TABLES}
# Descriptions, costs, limits and results of optimisations, and candidates for expansion.
_IRRELEVANT = {
    *("version", "name", "areas", "gentype", "genfuel", "gen_name", "branch_name", "time_elapsed", "dcpol"),
    *("gencost", "dclinecost", "reserves", "if", "softlims", "userfcn", "A", "l", "u", "N", "fparm", "H", "Cw"),
    *("z0", "zl", "zu", "order", "et", "success", "iterations", "f", "x", "om", "mu", "var", "lin", "nle", "nli"),
    *("qdc", "nlc", "cost", "raw", "ne_branch", "busdc_ne", "convdc_ne", "branchdc_ne", "branch_currents"),
}


def parse_matpower(fields: Fields | MatFields) -> ParsedCase:
    path = fields.path
    filled = fields.filled()
    if missing := [name for name in ("baseMVA", "bus", "branch") if name not in filled]:
        raise ReadError(f"{path} has no mpc.{missing[0]}, or it is empty, so it holds no MATPOWER case")
    base = fields.matrix("baseMVA").values
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise ReadError(f"{path}: mpc.baseMVA must be one positive number")
    tables = {"bus": _table(fields, "bus", np.empty(0))}
    tables |= {name: _table(fields, name, tables["bus"][:, 0]) for name in _LAYOUTS if name != "bus"}
    plain = ["function mpc = case", "mpc.version = '2';", f"mpc.baseMVA = {base.item()!r};"]
    for name, values in tables.items():
        if len(values) or name == "gen":
            plain += [f"mpc.{name} = [", *(" ".join(map(repr, row.tolist())) + ";" for row in values), "];"]
    notes: list[Note] = []
    network = run_powerio(path, "\n".join(plain), notes, "matpower").value

    case = ParsedCase(network, "matpower" if isinstance(fields, Fields) else "matpower-mat", notes=notes)
    case.identities = [(row, branch_kind(branch)) for row, branch in enumerate(network.branches, 1)]
    if tables["branch"].shape[1] > max(_SOLVED_FLOWS):
        case.solved_flows = tables["branch"][:, _SOLVED_FLOWS].tolist()
    _apply_units(case, fields, tables["bus"][0, _BASE_KV])
    names = fields.texts("bus_name")
    numbers = tables["bus"][:, 0].astype(int).tolist()
    if len(names) == len(numbers):
        case.names = dict(zip(numbers, names, strict=True))
    elif names:
        notes.append(Note(f"left out the {len(names)} names of mpc.bus_name, since there are {len(numbers)} buses"))
    dc_tables = {name: _named_rows(fields, name) for name in filled if name in dc_grids.TABLES}
    case.draws = dc_grids.converter_draws(path, dc_tables, 1.0, notes)
    # Only the first part of a name such as reserves.zones says what it is.
    parts = dict.fromkeys(name.partition(".")[0] for name in filled)
    case.log.account("table", parts, used=_USED, irrelevant=_IRRELEVANT, within="mpc")
    generators = tables["gen"]
    counts = {"buses": len(numbers), "generators": len(generators), "branches": len(tables["branch"])}
    generation = generators[generators[:, _GENERATOR_STATUS] > 0, _OUTPUT].sum()
    demand = tables["bus"][tables["bus"][:, _BUS_TYPE] != _ISOLATED, _DEMAND].sum()
    case.compare(counts | {LOAD: demand, GENERATION: generation})
    return case


def _apply_units(case: ParsedCase, fields: Fields | MatFields, first_kilovolts: float) -> None:
    conversion = fields.conversion
    if conversion.in_ohms and not first_kilovolts > 0:
        raise ReadError(f"{fields.path}: the impedances are in ohms, but the first bus has no base voltage")
    case.impedance_scale = conversion.impedance_scale(case.network)
    case.load_scale = conversion.load_scale
    if conversion.applies:
        case.notes.append(Note("applied the unit conversions that the file states in code after its tables", True))


def _table(fields: Fields | MatFields, name: str, buses: np.ndarray) -> np.ndarray:
    """The table at its full width, with each status 0 or 1."""
    matrix = fields.matrix(name)
    layout = _LAYOUTS[name]
    values = matrix.values
    if not values.size:
        return np.empty((0, layout.full))

    def refuse(rows: np.ndarray, cause: str) -> None:
        if rows.any():
            raise _row_error(fields, name, matrix, int(rows.argmax()), cause)

    if values.shape[1] < layout.least:
        raise _row_error(fields, name, matrix, 0, f"has {values.shape[1]} cells, and needs {layout.least}")
    for column in layout.finite:
        refuse(~np.isfinite(values[:, column]), f"has no finite number in column {column + 1}")
    for column in layout.buses:
        refuse(~np.isin(values[:, column], buses), f"names a bus in column {column + 1} that is not in mpc.bus")
    if name == "bus":
        numbers = values[:, 0]
        refuse((numbers % 1 != 0) | (numbers < 0) | (numbers > _LARGEST_BUS), "needs a whole number for its bus")
        refuse(~np.isin(np.arange(len(values)), np.unique(numbers, return_index=True)[1]), "has a bus listed twice")
        refuse(~np.isin(values[:, _BUS_TYPE], range(1, _ISOLATED + 1)), "needs a bus type from 1 to 4")
    values = np.pad(values, [(0, 0), (0, max(layout.full - values.shape[1], 0))])
    if layout.status is not None:
        values[:, layout.status] = values[:, layout.status] > 0
    return values


def _row_error(fields: Fields | MatFields, name: str, matrix: Matrix, row: int, cause: str) -> ReadError:
    line = f", line {matrix.lines[row]}" if matrix.lines else ""
    return ReadError(f"{fields.path}{line}: row {row + 1} of mpc.{name} {cause}")


def _named_rows(fields: Fields | MatFields, name: str) -> list[dict[str, float]]:
    matrix = fields.matrix(name)
    columns = matrix.columns or dc_grids.USUAL_COLUMNS[dc_grids.TABLES[name]]
    width = matrix.values.shape[1]
    if width < len(columns) if not matrix.columns else width != len(columns):
        cause = f"has {width} cells for {len(columns)} columns; a %column_names% line above the table names them"
        raise _row_error(fields, name, matrix, 0, cause)
    return [dict(zip(columns, row, strict=False)) for row in matrix.values.tolist()]
