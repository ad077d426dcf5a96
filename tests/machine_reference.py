"""The classical model worked out with ANDES's power flow, dense algebra and SciPy, sharing no code with kuragrid."""

import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp


@cache
def prepare_andes():
    """On first use ANDES generates code in forked processes, which must not inherit JAX's threads."""
    subprocess.run([sys.executable, "-c", "import andes; andes.System(default_config=True)"], check=True)


def andes_system(raw, dyr, fault=None):
    """With loads as constant impedances, and without the events that the .dyr file holds."""
    import andes

    prepare_andes()
    with tempfile.TemporaryDirectory() as folder:
        machines = Path(folder) / "machines.dyr"
        machines.write_text("".join(line for line in dyr.read_text().splitlines(True) if "GENCLS" in line))
        system = andes.load(str(raw), addfile=str(machines), setup=False, no_output=True, default_config=True)
    if fault is not None:
        cleared = fault.start + fault.duration
        system.add("Fault", {"bus": fault.bus, "tf": fault.start, "tc": cleared, "xf": fault.impedance.imag, "rf": 0})
        if fault.trip:
            system.add("Toggle", {"model": "Line", "dev": system.Line.idx.v[line_of(system, fault)], "t": cleared})
    system.setup()
    system.PFlow.config.tol = 1e-10
    system.PFlow.run()
    return system


def line_of(system, fault):
    rows = [
        row
        for row, ends in enumerate(zip(system.Line.bus1.v, system.Line.bus2.v, strict=True))
        if set(ends) == set(fault.trip[:2])
    ]
    return rows[int(str(fault.trip[2]).rpartition("-")[2]) - 1 if len(fault.trip) == 3 else 0]


class Classical:
    def __init__(self, system):
        system.TDS.init()
        self.system, machines = system, system.GENCLS
        self.index = {bus: row for row, bus in enumerate(system.Bus.idx.v)}
        self.at = [self.index[bus] for bus in machines.bus.v]
        self.own = 1 / (machines.ra.v + 1j * machines.xq.v)
        self.size, self.start, self.power = machines.vf.v.copy(), machines.delta.v.copy(), machines.tm.v.copy()
        speed = 2 * np.pi * 60
        self.inertia, self.damping = machines.M.v / speed, machines.D.v / speed

    def reduced(self, faulted=None, opened=None):
        system, n, m = self.system, len(self.index), len(self.at)
        Y, lines = np.zeros((n + m, n + m), complex), system.Line
        for row in set(range(lines.n)) - {opened}:
            i, j, tap = self.index[lines.bus1.v[row]], self.index[lines.bus2.v[row]], lines.tap.v[row]
            y, half = 1 / complex(lines.r.v[row], lines.x.v[row]), 0.5j * lines.b.v[row]
            Y[np.ix_([i, j], [i, j])] += [[(y + half) / tap**2, -y / tap], [-y / tap, y + half]]
        for bus, g, b in zip(system.Shunt.bus.v, system.Shunt.g.v, system.Shunt.b.v, strict=True):
            Y[self.index[bus], self.index[bus]] += complex(g, b)
        for bus, p, q in zip(system.PQ.bus.v, system.PQ.p0.v, system.PQ.q0.v, strict=True):
            Y[self.index[bus], self.index[bus]] += complex(p, -q) / system.Bus.v.v[self.index[bus]] ** 2
        for machine, (bus, y) in enumerate(zip(self.at, self.own, strict=True), n):
            Y[np.ix_([bus, machine], [bus, machine])] += [[y, -y], [-y, y]]
        buses = [row for row in range(n) if row != self.index.get(faulted)]
        return Y[n:, n:] - Y[n:, buses] @ np.linalg.solve(Y[np.ix_(buses, buses)], Y[buses, n:])

    def is_unstable(self, networks, duration, t_end=3.0):
        def rates(t, state, Y):
            angles, speeds = np.split(state, 2)
            voltages = self.size * np.exp(1j * angles)
            sent = (voltages * (Y @ voltages).conj()).real
            return np.r_[speeds, (self.power - sent - self.damping * speeds) / self.inertia]

        def slips(t, state, Y):
            return np.ptp(state[: len(self.at)]) - 2 * np.pi

        slips.terminal = True
        state = np.r_[self.start, np.zeros(len(self.at))]
        for span, Y in zip(((0, duration), (duration, t_end)), networks, strict=True):
            if span[1] > span[0]:
                run = solve_ivp(rates, span, state, "DOP853", args=(Y,), events=slips, rtol=1e-9, atol=1e-9)
                if run.status == 1:
                    return True
                state = run.y[:, -1]
        return False

    def clearing_time(self, fault):
        """Scans in steps of 10 ms, then of 1 ms."""
        networks = self.reduced(fault.bus), self.reduced(opened=line_of(self.system, fault) if fault.trip else None)
        coarse = next((ms for ms in range(0, 1001, 10) if self.is_unstable(networks, ms / 1e3)), None)
        if coarse is None:
            return np.inf
        return next(ms for ms in range(max(coarse - 9, 0), coarse + 1) if self.is_unstable(networks, ms / 1e3)) / 1e3
