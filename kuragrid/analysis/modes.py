"""How does a grid oscillate about its operating point?"""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from jaxtyping import Complex, Float

from ..engine.executors import gathered
from ..grid import Grid
from ..models import Model
from ..results.result import Result, array_field, axis_field
from ..statics.any_model.locking import Locking
from ..statics.any_model.root import LockedState
from ..statics.any_model.small_motions import model_spectrum
from ..statics.lines import net_angles
from ..statics.locked import Branch
from ..statics.modes import Spectrum, require_room_for_all, spectrum
from ..statics.motion import SmallMotion
from ..support import checks
from ..support.display import html_table, text_table
from ..support.errors import warn
from ..support.memory import require_memory
from ..support.progress import shows_progress
from .arguments.ensemble import Couplings, Ensemble, Grids, couplings
from .arguments.locked_model import checked_locking
from .arguments.starts import at_rest, model_setting
from .arguments.vary import Vary
from .classical import reduction_of
from .steady_state import why_unlocked

__all__ = ["Modes", "modes"]

_ALL_MODES_UP_TO = 500  # nodes
_SLOWEST = 10  # modes of a larger grid
_BYTES_A_SHAPE_VALUE = 72  # three arrays, each copied twice on its way into the result
_ROWS_SHOWN = 12
_NODES_NAMED = 3
_LEAST_NAMED = 0.02  # of the largest share in a mode
_SHARE = "_share"  # ends the name of a variable's share, which may then not clash with another array


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Modes(Result):
    """The modes of small motions: those that oscillate by rising frequency, then the others, the slowest first.

    A conjugate pair counts once. Where a batch has fewer modes in one case than in another, it is padded with NaN.

    Attributes:
        frequency: (..., mode), in Hz if time is in seconds. It is 0 for a mode that does not oscillate.
        damping_ratio: (..., mode), −Re λ / |λ|. A negative one grows.
        growth_rate: (..., mode), Re λ in 1/s.
        amplitudes, angles: (..., mode, node), the size and the angle in radians of `shapes`.
        participation: (..., mode, node), each node's share in the mode. The shares add up to 1.
        variable_shares: with a model, (..., mode) for each variable, as "voltage_share" and so on; otherwise None.
            They too add up to 1.

    >>> found = kg.modes(kg.datasets.wscc9())
    >>> found.frequency.round(3).tolist(), found.participation.argmax(axis=1).tolist()
    ([1.383, 2.126], [1, 2])
    """

    K: Float[np.ndarray, "*K"] = axis_field("K")
    frequency: Float[np.ndarray, "*batch mode"] = array_field("mode")
    damping_ratio: Float[np.ndarray, "*batch mode"] = array_field("mode")
    growth_rate: Float[np.ndarray, "*batch mode"] = array_field("mode")
    amplitudes: Float[np.ndarray, "*batch mode node"] = array_field("mode", "node")
    angles: Float[np.ndarray, "*batch mode node"] = array_field("mode", "node")
    participation: Float[np.ndarray, "*batch mode node"] = array_field("mode", "node")
    variable_shares: dict[str, np.ndarray] | None = array_field("mode", optional=True)

    @property
    def eigenvalues(self) -> Complex[np.ndarray, "*batch mode"]:
        """λ in 1/s, with Im λ ≥ 0."""
        return self.growth_rate + 2j * np.pi * self.frequency

    @property
    def shapes(self) -> Complex[np.ndarray, "*batch mode node"]:
        """How each node's phase moves in each mode, scaled to 1 at the node that moves most; all 0 if none moves."""
        return self.amplitudes * np.exp(1j * self.angles)

    def leading_nodes(self, mode: int) -> str:
        """The nodes that take most part in one mode of an unbatched result."""
        shares = self.participation[mode]
        leaders = np.argsort(-shares, kind="stable")[:_NODES_NAMED]
        named = [node for node in leaders if shares[node] >= _LEAST_NAMED * shares[leaders[0]]]
        return ", ".join(f"{self.grids[0].display_name(node)} {shares[node]:.0%}" for node in named)

    def _leading_variable(self, mode: int) -> tuple[str, ...]:
        """A cell for the table, or none without a model. Phases and frequencies count as one."""
        if self.variable_shares is None:
            return ()
        shares = {name.removesuffix(_SHARE): values[mode] for name, values in self.variable_shares.items()}
        shares["phases"] += shares.pop("frequencies")
        leader = max(shares, key=shares.__getitem__)
        return (f"{leader} {shares[leader]:.0%}",)

    def _rows(self) -> list[tuple[str, ...]]:
        in_seconds = bool(self.grids[0].nominal_frequency)
        frequency_unit = "Hz" if in_seconds else "cycles per unit time"
        rate_unit = "1/s" if in_seconds else "per unit time"
        header = (
            "mode",
            f"frequency ({frequency_unit})",
            "damping ratio",
            f"eigenvalue ({rate_unit})",
            "most involved",
            *(["mostly in"] if self.variable_shares else []),
        )
        rows: list[tuple[str, ...]] = [header]
        for mode, value in enumerate(self.eigenvalues[:_ROWS_SHOWN]):
            # Rounding hides the noise in an undamped mode, and adding 0 turns −0 into 0.
            eigenvalue = f"{round(value.real, 9) + 0:.5g}"
            if value.imag:
                eigenvalue += f" ± {value.imag:.5g}j"
            ratio = f"{round(self.damping_ratio[mode], 6) + 0:.2%}"
            involved = self.leading_nodes(mode), *self._leading_variable(mode)
            rows.append((str(mode), f"{self.frequency[mode]:.4g}", ratio, eigenvalue, *involved))
        hidden = len(self.frequency) - _ROWS_SHOWN
        if hidden > 0:
            rows.append(("…", f"{hidden} more", *[""] * (len(header) - 2)))
        return rows

    def __repr__(self) -> str:
        return super().__repr__() if self.axes else f"Modes at K = {self.K:g}\n{text_table(self._rows())}"

    def _repr_html_(self) -> str:
        return super()._repr_html_() if self.axes else html_table(f"Modes at K = {self.K:g}", self._rows())


@shows_progress
def modes(
    grids: Grids,
    K: Couplings = 1,
    *,
    vary: Vary = None,
    count: int | None = None,
    model: Model | None = None,
    executor: Executor | None = None,
) -> Modes:
    """Small-signal stability: the eigenvalues and shapes of small motions θ about the locked state.

        inertia_i θ_i'' + damping_i θ_i' + K Σ_j weight_ij cos(φ_i − φ_j − shift_ij − lag_ij) (θ_i − θ_j) = 0

    The turn of a whole island is no mode, and is left out. For the swing modes of a real case, read it with
    `model="classical"`: any other model leaves out the machines' own reactances, and so oscillates too fast.

    With a `model` they are those of its Jacobian, at the state of `steady_state` or else at an unstable one. The
    directions along a family of locked states, which a conserved quantity gives, are left out too.

    Args:
        grids: a grid or a list.
        K: one coupling or a list; 1 is a real grid as built.
        vary: values of the grid's or the model's numbers, each list of which adds an axis, as for `synchrony`.
        count: how many modes, those of the least |λ|. By default all, or 10 above 500 nodes. A few modes of a large
            grid need no n × n array.
        model: your own equations, as for `steady_state`. By default it gives all their modes.
        executor: runs each grid as one task.

    Returns:
        A `Modes` with the axes (grid, *vary, K, mode), without those that were not batched.

    Raises:
        ValueError: if no grid has a locked state at any K. Where only some lack one, they get NaN and a warning.

    >>> pair = kg.Grid([(0, 1)], [0, 0], damping=0.2)
    >>> kg.modes(pair, K=2).eigenvalues.round(4).tolist()
    [(-0.1+1.9975j), (-0.2+0j)]
    """
    ensemble = Ensemble.of(grids, vary, model)
    K = couplings(K)
    count = None if count is None else checks.whole("count", count, least=1)
    ensemble = ensemble.along("K", K)
    _require_room(ensemble, K, count)
    variants = zip(ensemble.grids, ensemble.models, strict=True)
    found = gathered(_spectra, [(grid, np.atleast_1d(K), count, own) for grid, own in variants], executor)
    lacking = [index for index, spectra in enumerate(found) for one in spectra if one is None]
    if lacking:
        cause = why_unlocked(ensemble.grids[lacking[0]], ensemble.name(lacking[0]), ensemble.model)
        n_cases = len(found) * K.size
        if len(lacking) == n_cases:
            raise ValueError(f"there is no locked state to oscillate about: {cause}")
        warn(f"no locked state in {len(lacking)} of {n_cases} cases, whose modes are NaN: {cause}")
    variables = [] if ensemble.model is None else list(at_rest(ensemble.grids[0], ensemble.models[0]))
    outputs = [_arrays(spectra, grid.n_nodes, variables) for grid, spectra in zip(ensemble.grids, found, strict=True)]
    arrays = ensemble.collect(outputs, *outputs[0])
    shares = {name + _SHARE: arrays.pop(name + _SHARE) for name in variables}
    header = ensemble.header(count=count, **model_setting(ensemble.model))
    return Modes(K=K[()], **arrays, variable_shares=shares or None, **header)


def _require_room(ensemble: Ensemble, K: np.ndarray, count: int | None) -> None:
    if not ensemble.variants.varied:
        return
    n = max(grid.n_nodes for grid in ensemble.given)
    n_modes = min(n, count or (_SLOWEST if n > _ALL_MODES_UP_TO else n))
    cases = ensemble.count * K.size
    advice = "lower count, or give vary fewer values"
    require_memory(_BYTES_A_SHAPE_VALUE * cases * n_modes * n, f"the modes of {cases:,} cases", advice)


def _spectra(grid: Grid, K: np.ndarray, count: int | None, model: Model | None) -> list[Spectrum | None]:
    if model is not None:
        locking = checked_locking(model, grid)
        states = (balanced_state(locking, coupling) for coupling in K)
        return [None if state is None else model_spectrum(state, count) for state in states]
    if count is None and grid.n_nodes > _ALL_MODES_UP_TO:
        count = _SLOWEST
    # Arnoldi's method keeps about four vectors for each mode.
    require_room_for_all(min(grid.n_nodes, 4 * (count or grid.n_nodes)))
    return [_spectrum_at(grid, coupling, count) for coupling in K]


def _spectrum_at(grid: Grid, K: float, count: int | None) -> Spectrum | None:
    phases = balanced_phases(grid, K)
    if phases is None:
        return None
    return spectrum(grid, SmallMotion.about(grid, net_angles(grid, phases), K), count)


def balanced_phases(grid: Grid, K: float) -> np.ndarray | None:
    """The state need not be stable, since a growing mode is just what one would want to see."""
    if grid.is_reduced and grid.case is not None and K == 1:
        return reduction_of(grid.case).phases
    point = Branch(grid).reach(K)
    return None if point is None else point.phases


def balanced_state(locking: Locking, K: float) -> LockedState | None:
    """The same for a model."""
    grid = locking.grid
    if grid.is_reduced and grid.case is not None and K == 1:
        return locking.nearest(K, {"phases": reduction_of(grid.case).phases}) or locking.reach(K)
    return locking.reach(K)


def _arrays(spectra: list[Spectrum | None], nodes: int, variables: list[str]) -> dict[str, np.ndarray]:
    most = max((len(one.eigenvalues) for one in spectra if one is not None), default=0)
    values = np.full((len(spectra), most), complex(np.nan, np.nan))
    shapes = np.full((*values.shape, nodes), np.nan, complex)
    participation = np.full((*values.shape, nodes), np.nan)
    shares = {name + _SHARE: np.full(values.shape, np.nan) for name in variables}
    for row, one in enumerate(spectra):
        if one is not None:
            count = len(one.eigenvalues)
            values[row, :count] = one.eigenvalues
            shapes[row, :count] = one.shapes
            participation[row, :count] = one.participation
            for name, share in (one.by_variable or {}).items():
                shares[name + _SHARE][row, :count] = share
    return shares | {
        "frequency": values.imag / (2 * np.pi),
        "damping_ratio": -values.real / np.maximum(np.abs(values), np.finfo(float).tiny),
        "growth_rate": values.real,
        "amplitudes": np.abs(shapes),
        "angles": np.angle(shapes),
        "participation": participation,
    }
