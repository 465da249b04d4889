"""A matrix known only by its products."""

import functools
import math
from typing import Any

import numpy as np

from quadest._kernels.products.general_maps import CallbackMap
from quadest._linear.base import Enclosure, Linear, from_real, require_shape, to_real
from quadest._util.checks import as_array
from quadest._util.errors import NotHermitian, warn
from quadest._util.floats import EPS, Array, length, precision_of, precision_of_sums

__all__ = ["MatrixFree"]

# Products that disagree by more than this are taken to be wrong, and not merely inaccurate.
_WORST_PRECISION = 1e-3


class MatrixFree(Linear):
    """An object with ``shape`` and ``matvec``. It only ever sees copies of the work vectors.

    One that maps real vectors to complex ones, and is linear only over the reals (PyLops'
    ``clinear=False``), stands for the real matrix with two rows, (re, im), for each of its own.
    """

    _single = _real_model = False
    #: Whether rmatvec must be the adjoint to rounding, and the call's option that waives that.
    strict, waiver = True, ""

    def __init__(self, A: Any, name: str) -> None:
        dtype = np.dtype(getattr(A, "dtype", None))
        super().__init__(require_shape(tuple(A.shape), name), dtype.kind == "c", name)
        self.eps = precision_of(dtype)
        self._source = A
        self._checking = False
        self._single = dtype in (np.float32, np.complex64)
        # SciPy's and PyLops' default `matmat` hands columns of shape (n, 1) to a `matvec` that
        # may expect (n,). Use it only where it was written for blocks.
        self._blocks = [self._takes_blocks(method) for method in ("matmat", "rmatmat")]
        if self.is_complex and getattr(A, "clinear", True) is False:
            self._find_real_model()

    def _find_real_model(self) -> None:
        (m, n), rng = self.shape, np.random.default_rng(0)
        if self._checking_product(self._random_direction(m, rng), True).imag.any():
            return
        self.is_complex = False
        self.split_rows = True
        self.shape = 2 * m, n
        if not self._checking_product(self._random_direction(n, rng), False)[1::2].any():
            self.split_rows, self.shape = False, (m, n)
        self._real_model = True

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
        split = self.split_rows and not adjoint
        expected = (self.shape[adjoint] // (1 + split), *x.shape[1:])
        operand = from_real(x, self.split_rows and adjoint)
        if self._single:  # Work vectors are not normalised, and single precision has less range.
            scale = np.ldexp(1.0, np.frexp(abs(operand).max(axis=0))[1].clip(-1000, 1000))
            operand = (operand / scale).astype("F" if operand.dtype.kind == "c" else "f")
        y = getattr(self._source, method)(operand)
        if type(y) is not np.ndarray or y.dtype != x.dtype or not y.flags.aligned:
            if self._checking and hasattr(y, "dtype"):
                self.eps = max(self.eps, precision_of(np.asarray(y).dtype))
            y = as_array(y, f"the result of {self.name}.{method}", finite=False)
            if self._real_model and not split:
                y = y.real
            elif y.dtype.kind == "c" and not (self.is_complex or split):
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
        return to_real(y * scale if self._single else y, split)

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
        rng, error, norm = np.random.default_rng(0), 0.0, 0.0
        for _ in range(3):  # One pair of vectors can make a mismatch look far smaller than it is.
            mismatch, norm = self._mismatch(adjoint, rng, norm)
            # Two random vectors see a change of A by E only as about ‖E‖/√n.
            rounding = 16 * EPS * math.log2(4 * self.shape[1]) + 4 * (self.eps - EPS)
            error = max(error, (mismatch - rounding) * math.sqrt(self.shape[1]))
            if mismatch > math.sqrt(self.eps) or error > _WORST_PRECISION:
                if not self.strict:
                    self._warn_if_far(mismatch)
                    error = 0.0
                    break
                kind = ValueError if adjoint else NotHermitian
                error = max(error, mismatch)
                raise kind(f"{complaint} (its products show a relative mismatch of {error:.2g})")
            if not error:
                break
        sums = precision_of_sums(min(max(self.shape), 256)) / EPS
        self.eps = max(self.eps, error, sums * (self.eps if self._single else EPS))
        return norm

    def _warn_if_far(self, mismatch: float) -> None:
        if mismatch > 0.05:
            warn(
                f"{self.name}.rmatvec differs from the adjoint by {mismatch:.0%}, so the result "
                "may be as far off; is it scaled correctly?"
            )

    def _mismatch(
        self, adjoint: bool, rng: np.random.Generator, norm: float
    ) -> tuple[float, float]:
        x = self._random_direction(self.shape[1], rng)
        image = self._checking_product(x, False)
        size = length(image)
        y = self._random_direction(self.shape[0], rng)
        y *= 0.5
        y += image / (size or 1.0)
        y /= length(y)
        forward = complex(np.vdot(y, image))
        del image
        back = self._checking_product(y, adjoint)
        norm = max(norm, size, length(back))
        return abs(forward - complex(np.vdot(back, x))) / (norm or 1.0), norm

    def norm(self) -> float:
        A = self.name
        if self.hermitian:
            return self.require_hermitian().norm
        missing = TypeError(f"{A} has no rmatvec; define the product with its adjoint")
        if not callable(getattr(self._source, "rmatvec", None)):
            raise missing
        try:
            waiver = f", or pass {self.waiver} if it is an approximate one" * bool(self.waiver)
            return self._check_adjoint(
                True, f"{A}.rmatvec is not the adjoint of {A}.matvec; correct it{waiver}"
            )
        except NotImplementedError as error:
            raise missing from error

    def require_hermitian(self) -> Enclosure:
        complaint = f"{self.name} must be symmetric (Hermitian), but its matvec is not; correct it"
        norm = self._check_adjoint(False, complaint)
        self.hermitian = True
        return Enclosure(-math.inf, math.inf, norm)
