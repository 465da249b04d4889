"""Complex values as pairs of slots: 2j holds the real part, and 2j + 1 the imaginary part.

Each part is the form of a real function of A. So sums, polarization and sampling treat it as any
other, and only the tolerance and the last step know of the pairs.
"""

import numpy as np

from quadest._util.floats import Array, from_parts

__all__ = ["join_pairs", "paired_size"]


def paired_size(values: Array) -> Array:
    """Return the modulus of each pair's value, for both of its slots."""
    return np.asarray(abs(values[..., 0::2] + 1j * values[..., 1::2]).repeat(2, axis=-1))


def join_pairs(lower: Array, upper: Array, value: Array) -> list[Array]:
    """Return the corners and the value of first + i·second, where each may be complex itself."""
    if value.dtype.kind != "c":
        return [from_parts([side[..., 0::2], side[..., 1::2]]) for side in (lower, upper, value)]

    def joined(own: Array, opposite: Array, towards: float | None) -> Array:
        real = own[..., 0::2].real - opposite[..., 1::2].imag
        parts = np.array([real, own[..., 0::2].imag + own[..., 1::2].real])
        return from_parts(parts if towards is None else np.nextafter(parts, towards))

    return [joined(lower, upper, -np.inf), joined(upper, lower, np.inf), joined(value, value, None)]
