"""What a PyPSA network offers, however it is stored, and the choice of one moment in it."""

import numbers
import re
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import pandas as pd

from ...case_builder import choose_snapshot, given
from ...network import Note, ReadError
from ..rows import Row


class Moment(NamedTuple):
    position: int
    period: float | None
    scenario: str | None


class Source(Protocol):
    snapshots: list[Any]
    periods: list[Any]  # each snapshot's investment period, or empty
    scenarios: list[str]
    tables: list[str]  # such as "loads" and, for a time series, "loads-p_set"

    def static(self, component: str, moment: Moment) -> list[Row]: ...

    def series(self, table: str, moment: Moment) -> Row:
        """Each element's value at that moment."""


def frame_rows(frame: pd.DataFrame, component: str) -> list[Row]:
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    names = list(map(str, frame.columns))
    return [
        Row(str(key), f"{component} {key!r}", (pair for pair in zip(names, values, strict=True) if given(pair[1])))
        for key, values in zip(frame.index, cells, strict=True)
    ]


def series_row(values: pd.Series, table: str) -> Row:
    return Row(table, table, ((str(key), value) for key, value in values.dropna().items()))


class LiveSource:
    def __init__(self, network: Any) -> None:
        components = network.components
        # Before PyPSA 0.33, a component was described by a plain dict.
        names = [each["list_name"] for each in components.values()]
        self._frames = {name: getattr(network, name) for name in names if name != "networks"}
        self._frames = {name: getattr(frame, "static", frame) for name, frame in self._frames.items()}
        for name in list(self._frames):
            dynamic = components[name].dynamic if hasattr(network, "c") else getattr(network, f"{name}_t", {})
            self._frames |= {f"{name}-{attribute}": frame for attribute, frame in dynamic.items()}
        self.tables = [name for name, frame in self._frames.items() if not frame.empty]
        has_periods = network.snapshots.nlevels > 1
        self.snapshots = list(network.snapshots.get_level_values(-1))
        self.periods = list(network.snapshots.get_level_values(0)) if has_periods else []
        self.scenarios = list(map(str, getattr(network, "scenarios", ())))

    def static(self, component: str, moment: Moment) -> list[Row]:
        return frame_rows(_in_scenario(self._frames[component], moment), component)

    def series(self, table: str, moment: Moment) -> Row:
        return series_row(_in_scenario(self._frames[table].iloc[moment.position], moment), table)


def _in_scenario(values: Any, moment: Moment) -> Any:
    if values.index.nlevels == 1:
        return values
    return values[values.index.get_level_values(0).astype(str) == moment.scenario].droplevel(0)


def choose_moment(source: Source, snapshot: Any, notes: list[Note]) -> Moment:
    """`snapshot` names any of a scenario, a period and a snapshot, as a tuple or separated by commas."""
    if not source.periods and not source.scenarios:
        return Moment(choose_snapshot(source.snapshots, snapshot, notes), None, None)
    parts = _parts(source, snapshot)
    scenario = _take(parts, source.scenarios, "scenario", notes)
    periods = [_year(period) for period in source.periods]
    is_position = isinstance(snapshot, numbers.Integral) and int(snapshot) < len(source.snapshots)
    period = None if is_position else next((str(part) for part in parts if str(part) in periods), None)
    if period is not None:
        parts.pop(list(map(str, parts)).index(period))
    positions = [index for index in range(len(source.snapshots)) if period is None or periods[index] == period]
    labels = [source.snapshots[index] for index in positions]
    rest = ", ".join(map(str, parts)) if len(parts) > 1 else parts[0] if parts else None
    if isinstance(rest, str) and re.fullmatch(r"-?\d+", rest) and rest not in map(str, labels):
        rest = int(rest)
    try:
        position = positions[choose_snapshot(labels, rest, notes)]
    except ValueError as error:
        choices = {"scenario": source.scenarios, "period": list(dict.fromkeys(periods))}
        others = " and ".join(f"a {kind} ({', '.join(names)})" for kind, names in choices.items() if names)
        raise ValueError(f"{error}; it may also name {others}") from None
    if len(set(periods)) > 1:
        hint = "" if period or parts else f"; snapshot='{periods[-1]}' picks another"
        notes.append(Note(f"took the assets of investment period {periods[position]}{hint}", not hint))
    return Moment(position, float(periods[position]) if periods else None, scenario)


def _parts(source: Source, snapshot: Any) -> list[Any]:
    if isinstance(snapshot, tuple | list):
        return list(snapshot)
    if isinstance(snapshot, str) and snapshot not in (*source.scenarios, *map(str, source.snapshots)):
        return [part.strip(" ()'") for part in snapshot.split(",")]
    return [] if snapshot is None else [snapshot]


def _take(parts: list[Any], names: Sequence[str], kind: str, notes: list[Note]) -> str | None:
    """The name that is among `parts`, from which it is removed, or else the first."""
    if not names:
        return None
    chosen = next((part for part in parts if isinstance(part, str) and part in names), None)
    if chosen is not None:
        parts.remove(chosen)
    if len(names) > 1:
        hint = "" if chosen else f"; snapshot={names[1]!r} picks another"
        notes.append(Note(f"took {kind} {chosen or names[0]!r} of {len(names)}{hint}", not hint))
    return chosen or names[0]


def _year(period: Any) -> str:
    try:
        return str(int(float(period)))
    except (TypeError, ValueError, OverflowError):
        raise ReadError(f"the snapshots have the investment period {period!r}, which is not a year") from None
