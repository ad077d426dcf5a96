"""A sine that vectorises: XLA's own calls the C library once per element on a CPU."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

__all__ = ["cosine", "sine", "wrap"]


@cache
def _coefficients(degree: int) -> list[float]:
    """The polynomial p with sin x ≈ x + x³·p(x²) on [−π, π], highest power first."""
    taylor = np.polynomial.Polynomial(np.cumprod([-1 / (2 * k * (2 * k + 1)) for k in range(1, 20)]))
    series = taylor.convert(kind=np.polynomial.Chebyshev, domain=[0, np.pi**2]).truncate(degree + 1)
    return series.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist()


def wrap(angle: Array) -> Array:
    """The same angle within [−π, π]."""
    return angle - jnp.rint(angle * (0.5 / np.pi)) * (2 * np.pi)


@jax.custom_jvp
def sine(angle: Array) -> Array:
    """sin, to a few rounding errors, with full relative precision at small angles.

    Args:
        angle: radians, of any shape.

    >>> round(float(kg.dynamics.sine(np.float32(1))), 5)
    0.84147
    """
    angle = wrap(angle)
    square = angle * angle
    degree = 5 if angle.dtype == jnp.float32 else 10  # the least that reach the type's rounding error
    highest, *others = _coefficients(degree)
    total: Array | float = highest
    for coefficient in others:
        total = total * square + coefficient
    return angle + angle * square * total


def cosine(angle: Array) -> Array:
    """cos, to a few rounding errors.

    Args:
        angle: radians, of any shape.

    >>> round(float(kg.dynamics.cosine(np.float32(1))), 5)
    0.5403
    """
    return sine(angle + np.pi / 2)


# Differentiating the polynomial would be less exact, and slow to compile.
sine.defjvps(lambda change, value, angle: change * cosine(angle))
