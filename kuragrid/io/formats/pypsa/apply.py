"""Edit the lines of a PyPSA network, live or as a CSV folder. Removed lines go inactive, so time series stay valid."""

import csv
import io
import math
from collections.abc import Hashable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ...editing.edits import Edits, ListedLine, NewLine, unused_name
from ...editing.exact_text import decoded, line_ending
from ...editing.folders import atomic_folder, copy_folder
from ...values import given

Rows = dict[Hashable, dict[str, Any]]
# PyPSA's own values for its transmission lines, for folders that are edited where it is not installed.
_STANDARD_TYPES: Rows = {
    "Al/St 240/40 2-bundle 220.0": {"f_nom": 50, "r_per_length": 0.06, "c_per_length": 12.5},
    "Al/St 240/40 3-bundle 300.0": {"f_nom": 50, "r_per_length": 0.04, "c_per_length": 13.2},
    "Al/St 240/40 4-bundle 380.0": {"f_nom": 50, "r_per_length": 0.03, "c_per_length": 13.8},
}
_COPIED_FROM_NEIGHBOUR = ("carrier", "s_max_pu")
# Once a column exists, an empty cell in it does not always stand for PyPSA's default.
_DEFAULTS = {
    **dict.fromkeys(("x", "r", "g", "b", "s_nom", "s_nom_mod", "s_nom_min", "capital_cost", "fom_cost"), 0.0),
    **dict.fromkeys(("length", "x_pu", "r_pu", "g_pu", "b_pu", "x_pu_eff", "r_pu_eff", "s_nom_opt"), 0.0),
    **dict.fromkeys(("s_max_pu", "terrain_factor", "num_parallel"), 1.0),
    **dict.fromkeys(("s_nom_max", "lifetime", "v_ang_max"), math.inf),
    "v_ang_min": -math.inf,
    "build_year": 0,
    "s_nom_extendable": False,
    "active": True,
}


class _LineTable:
    """What folders and live networks share: the lines as rows of numbers or their text, without empty cells."""

    def __init__(self, rows: Rows, buses: Rows, types: Rows) -> None:
        self._rows = rows
        self._types = types
        self._base_ohms = {key: float(bus.get("v_nom", 1)) ** 2 for key, bus in buses.items()}
        self.lines = {key: self._listed(str(key), row) for key, row in rows.items()}

    def _listed(self, name: str, row: dict[str, Any]) -> ListedLine:
        ohms = _number(row, "r")
        siemens = _number(row, "b")
        if "type" in row:
            standard = self._types[row["type"]]
            length = _number(row, "length")
            parallel = _number(row, "num_parallel")
            ohms = float(standard.get("r_per_length", 0)) * length / (parallel or 1)
            farads = 1e-9 * float(standard.get("c_per_length", 0)) * length * parallel
            siemens = 2 * math.pi * float(standard.get("f_nom", 50)) * farads
        return ListedLine(name, ohms / self._base_ohms[row["bus0"]], siemens * self._base_ohms[row["bus0"]])

    def _changed_rows(self, edits: Edits) -> Rows:
        changed: Rows = {}
        for key, share in edits.share_left.items():
            if not share:
                changed[key] = {"active": False}
                continue
            # PyPSA works out the impedance from the type, but a solved network also stores it.
            factors = dict.fromkeys(("num_parallel", "s_nom", "s_nom_min", "s_nom_opt", "b", "g"), share)
            factors |= dict.fromkeys(("x", "r"), 1 / share)
            row = self._rows[key]
            changed[key] = {name: _number(row, name) * factor for name, factor in factors.items() if name in row}
            changed[key]["num_parallel"] = round(changed[key]["num_parallel"], 9)
        return changed

    def _new_rows(self, edits: Edits) -> Rows:
        rows: Rows = {}
        for line in edits.built:
            rows[unused_name(line.name, (*self._rows, *rows))] = self._new_row(line)
        return rows

    def _new_row(self, line: NewLine) -> dict[str, Any]:
        base_ohms = self._base_ohms[line.source]
        neighbour = self._rows.get(line.like, {})
        return {name: neighbour[name] for name in _COPIED_FROM_NEIGHBOUR if name in neighbour} | {
            "bus0": line.source,
            "bus1": line.target,
            "x": float(line.reactance * base_ohms),
            "r": float(line.resistance * base_ohms),
            "b": float(line.charging / base_ohms),
            "s_nom": float(line.rating or 0),
            "length": float(line.length or 0),
        }


class PypsaNetwork(_LineTable):
    def __init__(self, network: Any) -> None:
        self._network = network
        frames = network.lines, network.buses, network.line_types
        super().__init__(*({key: _filled(row) for key, row in frame.to_dict("index").items()} for frame in frames))

    def apply(self, edits: Edits, to: Path | None) -> Any:
        network = self._network.copy()
        for key, cells in self._changed_rows(edits).items():
            for column, value in cells.items():
                network.lines.loc[key, column] = value
        for key, row in self._new_rows(edits).items():
            network.add("Line", key, **row)
        if to is not None:
            with atomic_folder(to) as scratch:
                network.export_to_csv_folder(scratch)
        return network


class PypsaFolder(_LineTable):
    def __init__(self, folder: Path, encoding: str | None) -> None:
        self._folder = folder
        self._table = _Csv(folder / "lines.csv", encoding)
        types = dict(_STANDARD_TYPES)
        if (pypsa := find_spec("pypsa")) and pypsa.origin:
            types |= _Csv(Path(pypsa.origin).parent / "data" / "standard_types" / "line_types.csv", None).rows()
        types |= _Csv(folder / "line_types.csv", encoding).rows()
        super().__init__(self._table.rows(), _Csv(folder / "buses.csv", encoding).rows(), types)

    def apply(self, edits: Edits, to: Path | None) -> Path:
        assert to is not None
        with atomic_folder(to) as scratch:
            copy_folder(self._folder, scratch)
            if edits.built or edits.share_left:
                (scratch / "lines.csv").write_bytes(
                    self._table.edited(self._changed_rows(edits), self._new_rows(edits))
                )
        return to


class _Csv:
    """A table whose records keep their own text unless they are changed. An absent file is an empty table."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        text, self._encoding = decoded(path.read_bytes() if path.is_file() else b"name\n", encoding)
        self._mark = "\ufeff" * text.startswith("\ufeff")
        self._newline = line_ending(text)
        lines = list(io.StringIO(text.removeprefix(self._mark), newline=""))
        self._records: list[tuple[list[str], str]] = []
        limit = csv.field_size_limit(max(len(text), 1))  # a line's geometry can be longer than the default
        try:
            reader = csv.reader(lines)
            start = 0
            for cells in reader:
                self._records.append((cells, "".join(lines[start : reader.line_num])))
                start = reader.line_num
        finally:
            csv.field_size_limit(limit)
        self._header = next(cells for cells, _ in self._records if cells)

    def rows(self) -> Rows:
        records = [cells for cells, _ in self._records if cells and cells is not self._header]
        return {cells[0]: _filled(dict(zip(self._header[1:], cells[1:], strict=False))) for cells in records}

    def edited(self, changed: Rows, new: Rows) -> bytes:
        needed = dict.fromkeys(name for row in (*changed.values(), *new.values()) for name in row)
        added = [name for name in needed if name not in self._header[1:]]
        columns = self._header[1:] + added
        pieces = [self._mark]
        for cells, text in self._records:
            body = text.rstrip("\r\n")
            ending = text[len(body) :] or self._newline
            if cells is self._header:
                body = ",".join([body, *added])
            elif cells and cells[0] in changed:
                row = dict(zip(self._header[1:], cells[1:], strict=False)) | changed[cells[0]]
                body = _record(cells[0], row, columns)
            elif cells and added:
                body += "," * (len(self._header) - len(cells)) + _record("", {}, added)
            pieces.append(body + ending)
        pieces += [_record(key, row, columns) + self._newline for key, row in new.items()]
        return "".join(pieces).encode(self._encoding)


def _record(key: Hashable, row: dict[str, Any], columns: list[str]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow([key, *(row.get(name, _DEFAULTS.get(name, "")) for name in columns)])
    return text.getvalue().removesuffix("\r\n")


def _filled(row: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in row.items() if given(value)}


def _number(row: dict[str, Any], name: str) -> float:
    return float(row.get(name, _DEFAULTS[name]))
