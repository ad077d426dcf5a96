"""`columns=`: the user's word on which column holds what."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..network import ReadError
from .headers import Columns, column_key, find_roles, unit_of
from .roles import LINE_COLUMNS, NODE_COLUMNS

_ROLES = "source, target, weight, x, tap, status, circuit, rating, length, voltage, id, power, generation, load, H"


def _role(name: object, names: Columns) -> str | None:
    roles = find_roles([name], names) if isinstance(name, str) else {}
    return next(iter(roles), None)


def _is_known(name: object) -> bool:
    return bool(_role(name, LINE_COLUMNS) or _role(name, NODE_COLUMNS))


@dataclass
class ChosenColumns:
    """Pairs of a usual name, perhaps with a unit, and the file's own name or position. Remembers which were found."""

    pairs: dict[str, str | int] = field(default_factory=dict)
    found: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, columns: Mapping[str, str | int] | None) -> "ChosenColumns":
        if columns is not None and not isinstance(columns, Mapping):
            raise TypeError(f"columns must be a dict such as {{'source': 'von'}}, got {columns!r}")
        pairs: dict[str, str | int] = {}
        for key, value in (columns or {}).items():
            is_reversed = not _is_known(key) and _is_known(value)  # written as pandas renames
            usual = str(value) if is_reversed else key
            own = key if is_reversed else value
            if not _is_known(usual):
                raise ValueError(f"columns has the unknown role {usual!r}; the roles include {_ROLES}")
            if not isinstance(own, str | int) or (isinstance(own, int) and own < 0):
                raise ValueError(f"columns[{usual!r}] must be a column's name, or its position from 0; got {own!r}")
            pairs[usual] = own
        return cls(pairs)

    def has_positions(self, names: Columns) -> bool:
        return any(isinstance(own, int) and self._fits(usual, own, names) for usual, own in self.pairs.items())

    @staticmethod
    def _fits(usual: str, own: str | int, names: Columns) -> bool:
        """A position is in the node table for an id, or for a role that only nodes have."""
        if not _role(usual, names):
            return False
        if isinstance(own, str):
            return True
        is_for_nodes = column_key(usual) == "id" or not _role(usual, LINE_COLUMNS)
        is_node_table = "source" not in names
        return is_for_nodes == is_node_table

    def _positions(self, cells: list[str], names: Columns) -> dict[str, int]:
        positions = {}
        for usual, own in self.pairs.items():
            if not self._fits(usual, own, names):
                continue
            if isinstance(own, int):
                matches = [own] if own < len(cells) else []
            else:
                # The exact spelling goes first.
                matches = [index for index, cell in enumerate(cells) if cell.strip("\"' ") == own]
                matches += [index for index, cell in enumerate(cells) if column_key(cell) == column_key(own) != ""]
            if matches:
                positions[usual] = matches[0]
        return positions

    def roles(self, cells: list[str], names: Columns) -> dict[str, int]:
        """As `find_roles`, but the user's choice goes first."""
        chosen = {str(_role(usual, names)): index for usual, index in self._positions(cells, names).items()}
        others = ["" if index in chosen.values() else cell for index, cell in enumerate(cells)]
        return find_roles(others, names) | chosen

    def settle(self, header: list[str], names: Columns) -> dict[int, str]:
        """Note the columns of a table's header as found, and return the units that the user gave them."""
        positions = self._positions(header, names)
        self.found |= positions.keys()
        return {index: unit_of(usual) for usual, index in positions.items()}

    def check_all_found(self, source: object) -> None:
        for usual, own in self.pairs.items():
            if usual not in self.found:
                raise ReadError(f"{source}: columns= takes the {usual} from the column {own!r}, which no table has")
