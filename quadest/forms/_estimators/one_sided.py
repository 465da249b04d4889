"""Rules that approximate f(A)v in the Krylov space of v, and multiply that by uᴴ."""

import math
from typing import Any

import numpy as np

from quadest._engine.integrand import is_steep
from quadest._engine.request import Request
from quadest._processes.arnoldi import Arnoldi
from quadest._processes.basis import Basis
from quadest._processes.lanczos import lanczos_setup, start
from quadest._util.floats import Array, column_lengths, length
from quadest.forms._estimators.banded import action, unseen_errors
from quadest.forms._estimators.base import Estimator, Reading
from quadest.forms._estimators.block import gauss_action
from quadest.forms._estimators.hessenberg import first_column, hessenberg_band, unseen_on_real_axis

__all__ = ["ArnoldiRule", "AugmentedRule"]


class _OneSided(Estimator):
    """The fingerprint is the approximation of f(A)v in the basis, as [row, shift]."""

    def __init__(self, request: Request, u: Array, v: Array) -> None:
        super().__init__(request)
        self.u_length, self.v_length = length(u), length(v)

    def _sample(self, left: Array, Y: Array, noise: Array) -> Reading:
        return Reading(self.v_length * (Y @ left.conj())[None], self.v_length * noise[None], Y.T)

    def distance(self, new: Reading, old: Reading) -> Array:
        difference = new.fingerprint.copy()
        difference[: len(old.fingerprint)] -= old.fingerprint
        return self.u_length * self.v_length * column_lengths(difference)[None]


class ArnoldiRule(_OneSided):
    """‖v‖ (Vᴴu)ᴴ f(H) e₁ (Golub and Meurant, section 8.2).

    The anti-Arnoldi rule has √2 times the last row and column of H, off the diagonal, and √2 times
    the last entry of Vᴴu. On the lowest power that the Arnoldi rule of one step fewer gets wrong,
    it makes the opposite error.
    """

    def __init__(self, request: Request, u: Array, v: Array, *, anti: bool = False) -> None:
        super().__init__(request, u, v)
        self.u, self.anti = u, anti
        self.process = Arnoldi(
            request.A, request.enclosure.norm, v, request.workers, persistent=is_steep(request.f)
        )
        self.left = np.empty(0)

    def advance(self, steps: int) -> None:
        process = self.process
        process.advance(steps)
        new = (self.u.conj() @ process.basis()[:, self.k : process.k]).conj()
        self.left, self.H = np.concatenate([self.left, new]), process.hessenberg()
        self.k, self.matvecs, self.ended = process.k, process.k, process.ended

    def evaluate(self, k: int) -> Reading:
        H, left = self.H[:k, :k].copy(), self.left[:k].copy()
        if self.anti and k > 1 and not (self.ended and k == self.k):
            for part in (H[-1, :-1], H[:-1, -1], left[-1:]):
                part *= math.sqrt(2)
        radius = self.request.A.eps * self.process.size
        Y, noise = first_column(self.request, hessenberg_band(H), left, radius)
        # The part of u outside the basis meets the rounding errors of f(A)v too.
        noise += 4 * self.request.A.eps * self.u_length * column_lengths(Y.T)
        return self._sample(left, Y, noise)

    def unseen(self) -> Array | None:
        errors = unseen_on_real_axis(self.request, self.H, self.process.size, 0.5)
        return None if errors is None else self.u_length * self.v_length * errors[None]


class _Overlaps:
    """Stands in for the Lanczos kernel's basis, and records each vector's product with u."""

    def __init__(self, u: Array, basis: Basis | None) -> None:
        self.u, self.basis = u, basis
        self.products: list[Any] = []  # with the vector before it is normalized

    def append(self, vector: Array, image: Array, length: float) -> None:
        if self.basis is not None:
            self.basis.append(vector, image, length)

    def project(self, vector: Array) -> None:
        if self.basis is not None:
            self.basis.project(vector)
        self.products.append(np.vdot(vector.view(self.u.dtype), self.u))


class AugmentedRule(_OneSided):
    """Lanczos from v, with the part of u outside the basis as one more vector.

    With cⱼ = vⱼᴴu, that part has the squared length s = ‖u‖² − Σ|cⱼ|², the Rayleigh quotient
    (uᴴAu − cᴴJc − 2βₖ Re(c̄ₖcₖ₊₁))/s, and the coupling βₖc̄ₖ₊₁/√s to the last Lanczos vector (Sidje,
    Burrage and Philippe; Golub and Meurant, section 7.5). These differences assume an orthogonal
    basis. Where rounding has spoilt them the vector is left out, which still converges.
    """

    searches = True

    def __init__(self, request: Request, u: Array, v: Array) -> None:
        super().__init__(request, u, v)
        dtype = complex if request.A.is_complex else np.result_type(u, v)
        u = np.ascontiguousarray(u, dtype)
        setup = lanczos_setup(request.A, request.enclosure, complex_vectors=u.dtype.kind == "c")
        basis = setup.basis(reorthogonalize=True) if request.reorthogonalize else None
        self.overlaps = _Overlaps(u, basis)
        self.process = setup.process(1, request.workers, self.overlaps)  # type: ignore[arg-type]
        start(self.process, v[:, None])
        self.first = np.vdot(v, u) / self.v_length
        self.energy = np.vdot(u, request.A.apply(u, workers=request.workers)).real

    def advance(self, steps: int) -> None:
        process = self.process
        self.ended = not process.advance(steps)
        self.k, self.matvecs = process.k, process.products + 1
        alpha, beta, noise = process.coefficients(0)
        overlaps = np.array(self.overlaps.products) / np.where(beta > 0, beta, 1.0)
        self.left = np.concatenate([[self.first], overlaps])
        self.band, self.radius = np.stack([alpha, beta]) / process.scale, noise / process.scale

    def evaluate(self, k: int) -> Reading:
        band, left = self.band[:, :k].copy(), self.left[:k]
        band[1, -1] = 0
        Y, noise = gauss_action(self.request, band, _ends(left), self.radius)
        if (augmented := self._augmented(k)) is not None:
            wider, wider_noise = action(
                self.request, augmented[0], _ends(augmented[1]), self.radius
            )
            if np.isfinite(wider).all():
                Y, noise, left = wider, wider_noise, augmented[1]
        Y = Y[:, :, 0]
        outside = 4 * self.request.A.eps * self.u_length * column_lengths(Y.T)
        reading = self._sample(left, Y, noise[:, 0, 1] + outside)
        return reading._replace(fingerprint=reading.fingerprint[:k])

    def unseen(self) -> Array:
        """A weight w that v may have at a point meets up to all of u, so its root counts."""
        alpha, beta = self.band[0], np.maximum(self.band[1], self.radius)
        return self.u_length * self.v_length * unseen_errors(self.request, alpha, beta, 0.5)[None]

    def _augmented(self, k: int) -> tuple[Array, Array] | None:
        """Return the band and the coordinates of u with the extra vector, if that is sound."""
        (alpha, beta), c = self.band[:, :k], self.left[: k + 1]
        rest = self.u_length**2 - length(c[:k]) ** 2
        if (self.ended and k == self.k) or not rest > max(
            1e-8 * self.u_length**2, abs(c[k]) ** 2 / 2
        ):
            return None
        inside = alpha @ abs(c[:k]) ** 2 + 2 * beta @ (c[:k].conj() * c[1:]).real
        quotient, (a, b) = (self.energy - inside) / rest, self.request.spectrum
        size = self.radius / self.request.A.eps
        if not max(a, -2 * size) <= quotient <= min(b, 2 * size):
            return None
        # The phase of the extra vector is chosen so that its coupling is real.
        band = np.column_stack([self.band[:, :k], [quotient, 0.0]])
        band[1, k - 1] *= abs(c[k]) / math.sqrt(rest)
        return band, np.append(c[:k], math.sqrt(rest) * (c[k] / abs(c[k]) if c[k] else 1))


def _ends(left: Array) -> Array:
    """Return the coordinates of v/‖v‖ and of u, as columns."""
    return np.column_stack([np.eye(len(left), 1), left])
