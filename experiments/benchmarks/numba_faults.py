"""The search for clearing times as a plain Numba loop: RK4 on reduced matrices, one fault to a thread."""

import numba
import numpy as np


@numba.njit(fastmath=True)
def _accelerate(
    network: np.ndarray, machines: np.ndarray, angles: np.ndarray, speeds: np.ndarray, work: np.ndarray, out: np.ndarray
) -> None:
    """`network` has the real and imaginary parts, and `machines` the power, inertia and damping."""
    cosines = work[0]
    sines = work[1]
    for i in range(len(angles)):
        cosines[i] = np.cos(angles[i])
        sines[i] = np.sin(angles[i])
    for i in range(len(angles)):
        real = imaginary = 0.0
        for j in range(len(angles)):
            real += network[0, i, j] * cosines[j] - network[1, i, j] * sines[j]
            imaginary += network[0, i, j] * sines[j] + network[1, i, j] * cosines[j]
        sent = cosines[i] * real + sines[i] * imaginary
        out[i] = (machines[0, i] - sent - machines[2, i] * speeds[i]) / machines[1, i]


@numba.njit(fastmath=True)
def _is_unstable(
    networks: np.ndarray, machines: np.ndarray, start: np.ndarray, duration: float, t_end: float, dt: float
) -> bool:
    n = len(start)
    angles = start.copy()
    speeds = np.zeros(n)
    work = np.zeros((2, n))
    trial_angles = np.zeros(n)
    trial_speeds = np.zeros(n)
    rate = np.zeros(n)
    turn = np.zeros(n)
    gain = np.zeros(n)
    for stage, length in enumerate((duration, t_end - duration)):
        steps = int(np.ceil(length / dt))
        h = length / max(steps, 1)
        for _ in range(steps):
            trial_angles[:] = angles
            trial_speeds[:] = speeds
            turn[:] = 0.0
            gain[:] = 0.0
            for weight, ahead in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
                _accelerate(networks[stage], machines, trial_angles, trial_speeds, work, rate)
                for i in range(n):
                    turn[i] += weight * trial_speeds[i]
                    gain[i] += weight * rate[i]
                    trial_angles[i] = angles[i] + ahead * h * trial_speeds[i]
                    trial_speeds[i] = speeds[i] + ahead * h * rate[i]
            for i in range(n):
                angles[i] += h * turn[i]
                speeds[i] += h * gain[i]
            if angles.max() - angles.min() > 2 * np.pi:
                return True
    return False


@numba.njit(parallel=True)
def clearing_times(
    networks: np.ndarray, machines: np.ndarray, start: np.ndarray, ladder: np.ndarray, t_end: float, dt: float
) -> np.ndarray:
    """Scans the milliseconds of `ladder` up to the first unstable one, and then bisects."""
    times = np.full(len(networks), np.inf)
    for fault in numba.prange(len(networks)):
        stable = -1
        for unstable in ladder:
            if _is_unstable(networks[fault], machines, start, unstable / 1e3, t_end, dt):
                while unstable - stable > 1:
                    middle = (stable + unstable) // 2
                    if _is_unstable(networks[fault], machines, start, middle / 1e3, t_end, dt):
                        unstable = middle
                    else:
                        stable = middle
                times[fault] = unstable / 1e3
                break
            stable = unstable
    return times
