"""A matrix known only by its products."""

import functools
import math
from typing import Any

import numpy as np

from quadest._kernels.products.general_maps import CallbackMap
from quadest._linear.base import Enclosure, Linear, from_real, require_shape, to_real
from quadest._util.checks import as_array
from quadest._util.floats import EPS, Array, length, precision_of, precision_of_sums

__all__ = ["MatrixFree"]


class MatrixFree(Linear):
    """An object with ``shape`` and ``matvec``. It only ever sees copies of the work vectors."""

    def __init__(self, A: Any, name: str) -> None:
        dtype = np.dtype(getattr(A, "dtype", None))
        super().__init__(require_shape(tuple(A.shape), name), dtype.kind == "c", name)
        self.eps = precision_of(dtype)
        self._source = A
        self._checking = False
        # SciPy's and PyLops' default `matmat` hands columns of shape (n, 1) to a `matvec` that
        # may expect (n,). Use it only where it was written for blocks.
        self._blocks = [self._takes_blocks(method) for method in ("matmat", "rmatmat")]

    def _takes_blocks(self, method: str) -> bool:
        A = self._source
        if hasattr(A, "_CustomLinearOperator__matvec_impl"):
            return getattr(A, f"_CustomLinearOperator__{method}_impl", None) is not None
        if type(A).__name__ == "MatrixLinearOperator":
            return True
        for private in (f"_{method}", method):
            if (function := getattr(type(A), private, None)) is not None:
                return not getattr(function, "__module__", "").startswith(("scipy.", "pylops."))
        return False

    def _call(self, x: Array, adjoint: bool) -> Array:
        """Return the checked product with an x that the callee may keep or overwrite."""
        method = ("rmat" if adjoint else "mat") + ("vec" if x.ndim == 1 else "mat")
        expected = (self.shape[adjoint], *x.shape[1:])
        y = getattr(self._source, method)(x)
        if type(y) is not np.ndarray or y.dtype != x.dtype or not y.flags.aligned:
            if self._checking and hasattr(y, "dtype"):
                self.eps = max(self.eps, precision_of(np.asarray(y).dtype))
            y = as_array(y, f"the result of {self.name}.{method}", finite=False)
            if y.dtype.kind == "c" and not self.is_complex:
                if not self._checking:
                    raise TypeError(
                        f"{self.name}.{method} returned complex values after real ones; "
                        f"give {self.name} a complex dtype"
                    )
                self.is_complex = True
        if y.shape != expected:
            if x.ndim != 1 or y.shape not in ((expected[0], 1), (1, expected[0])):
                raise ValueError(
                    f"{self.name}.{method} returned shape {y.shape} instead of {expected}"
                )
            y = y.reshape(expected)
        return y

    def _multiply(self, adjoint: bool, complex_vectors: bool, block: Array) -> Array:
        """Multiply a block in the kernels' form."""
        if self.is_complex:
            x = from_real(block, True)
        else:  # Real and imaginary parts, if there are any, become columns of their own.
            x = block.reshape(self.shape[not adjoint], -1)
        if x.shape[1] == 1:
            y = self._call(x.flatten(), adjoint)[:, None]
        elif self._blocks[adjoint]:
            y = self._call(x.copy(), adjoint)
        else:
            y = np.empty((self.shape[adjoint], x.shape[1]), x.dtype)
            for j in range(x.shape[1]):
                y[:, j] = self._call(x[:, j].copy(), adjoint)
        if self.is_complex:
            return to_real(y, True)
        y = np.ascontiguousarray(y)
        return y.reshape(-1, block.shape[1]) if complex_vectors else y

    def _require_finite(self, adjoint: bool, product: Array) -> None:
        if not np.isfinite(product).all():
            raise ValueError(
                f"{self.name}.{'r' * adjoint}matvec returned NaN or infinity for a finite vector"
            )

    def _make_map(self, adjoint: bool, complex_vectors: bool) -> CallbackMap:
        parts = 1 + complex_vectors
        return CallbackMap(
            parts * self.shape[adjoint],
            parts * self.shape[not adjoint],
            functools.partial(self._multiply, adjoint, complex_vectors),
            functools.partial(self._require_finite, adjoint),
        )

    def _random_direction(self, n: int, rng: np.random.Generator) -> Array:
        x = rng.random(n * (1 + self.is_complex))
        x -= 0.5
        x /= length(x)
        return x.view(complex) if self.is_complex else x

    def _checking_product(self, x: Array, adjoint: bool) -> Array:
        self._checking = True
        try:
            y = np.ascontiguousarray(self._call(x.copy(), adjoint))
        finally:
            self._checking = False
        self.checking_products += 1
        self._require_finite(adjoint, y)
        return y

    def _check_adjoint(self, adjoint: bool, complaint: str) -> float:
        """Compare ⟨y, Ax⟩ with ⟨A′y, x⟩, and return the norm of A that this shows.

        y leans towards Ax, so the two products are also two steps of the power method. A mismatch
        small enough to be rounding, as from an inner solver, lowers the assumed precision.
        """
        rng = np.random.default_rng(0)
        x = self._random_direction(self.shape[1], rng)
        image = self._checking_product(x, False)
        norm = length(image)
        y = self._random_direction(self.shape[0], rng)
        y *= 0.5
        y += image / (norm or 1.0)
        y /= length(y)
        forward = complex(np.vdot(y, image))
        del image
        back = self._checking_product(y, adjoint)
        norm = max(norm, length(back))
        mismatch = abs(forward - complex(np.vdot(back, x))) / (norm or 1.0)
        if mismatch > math.sqrt(self.eps):
            raise ValueError(
                f"{complaint} (two products show a relative mismatch of {mismatch:.2g})"
            )
        excess = (mismatch - 16 * EPS * math.log2(2 * x.size)) * math.sqrt(x.size)
        if self.eps == EPS or mismatch > 16 * self.eps:
            self.eps = max(self.eps, excess)
        self.eps = max(self.eps, precision_of_sums(min(max(self.shape), 256)))
        return norm

    def norm(self) -> float:
        A = self.name
        if self.hermitian:
            return self.require_hermitian().norm
        missing = TypeError(f"{A} has no rmatvec; define the product with its adjoint")
        if not callable(getattr(self._source, "rmatvec", None)):
            raise missing
        try:
            return self._check_adjoint(
                True, f"{A}.rmatvec is not the adjoint of {A}.matvec; correct it"
            )
        except NotImplementedError as error:
            raise missing from error

    def require_hermitian(self) -> Enclosure:
        complaint = f"{self.name} must be symmetric (Hermitian), but its matvec is not; correct it"
        norm = self._check_adjoint(False, complaint)
        self.hermitian = True
        return Enclosure(-math.inf, math.inf, norm)
