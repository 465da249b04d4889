"""The factors of one matrix: made on demand within a limit on memory, and kept for later calls."""

from typing import Any

from quadest._factors.cholesky import Factor
from quadest._factors.congruence import Congruence
from quadest._factors.explicit import Explicit, require_room
from quadest._factors.low_rank import low_rank, low_rank_limit
from quadest._factors.pattern import Pattern, ordering_size
from quadest._factors.sparse_inverse import sparse_inverse, sparse_inverse_size
from quadest._linear.base import Linear, Stored
from quadest._linear.dense import Dense
from quadest._util.checks import generator_for, physical_memory

__all__ = ["MEMORY", "NAMES", "Purchases"]

#: The default of ``memory``.
MEMORY = 2**30
#: The preconditioners that are made here.
NAMES = ("low_rank", "sparse_inverse", "factor")


class Purchases:
    """A call's view of what its `Operator` has ``kept``. Each method may raise `Unavailable`.

    Of factors and congruences only the last is kept, so that memory does not add up.

    Attributes
    ----------
    products : int
        Those with A that this call has spent here.
    """

    def __init__(self, A: Linear, norm: float, kept: dict[str, Any], memory: float) -> None:
        self.A, self.norm, self.kept, self.products = A, norm, kept, 0
        if memory >= MEMORY and isinstance(A, Dense):  # Its factor is the one copy of it.
            memory += A.matrix().nbytes
        self.memory = min(memory, physical_memory() / 2)

    @property
    def explicit(self) -> Explicit:
        if "explicit" not in self.kept:
            self.kept["explicit"] = Explicit(self.A, self.norm)
        explicit: Explicit = self.kept["explicit"]
        return explicit

    @property
    def is_ordered(self) -> bool:
        return "pattern" in self.kept

    def pattern(self) -> Pattern:
        if not self.is_ordered:
            require_room(ordering_size(self.explicit), self.memory, "factor")
            self.kept["pattern"] = Pattern(self.explicit)
        pattern: Pattern = self.kept["pattern"]
        return pattern

    def spare(self) -> float:
        """Return the bytes that are left beside a factor."""
        return self.memory - self.explicit.size - self.pattern().size

    def last(self, shift: float) -> Factor | Congruence | None:
        """Return what was made last, if it is for this shift."""
        made_for, last = self.kept.get("last", (None, None))
        return last if made_for == shift else None

    def keep(self, shift: float, bought: Factor | Congruence) -> None:
        self.kept["last"] = shift, bought

    def factor(self, shift: float, rng: Any) -> Factor:
        if not isinstance(factor := self.last(shift), Factor):
            require_room(self.memory - self.spare(), self.memory, "factor")
            self.kept.pop("last", None)
            factor = Factor(self.explicit, self.pattern(), shift, generator_for(rng))
            self.keep(shift, factor)
        return factor

    @property
    def rank(self) -> int:
        """The greatest that a low-rank congruence may have."""
        formed = self.explicit.size if self._has_rows else 0.0
        return low_rank_limit((1 + self.A.is_complex) * self.A.shape[0], self.memory - formed)

    @property
    def _has_rows(self) -> bool:
        return isinstance(self.A, Stored)

    def congruence(self, name: str, shift: float, rank: int = 0) -> Congruence:
        """Return the one that is kept, unless a ``rank`` asks for a new one."""
        if isinstance(last := self.last(shift), Congruence) and last.name == name and not rank:
            return last
        del last
        self.kept.pop("last", None)
        if name == "sparse_inverse":
            require_room(sparse_inverse_size(self.explicit), self.memory, name)
            congruence = sparse_inverse(self.explicit, shift)
        else:
            explicit = self.explicit if self._has_rows else None
            least = 80.0 * self.A.shape[0] + (explicit.size if explicit else 0)
            require_room(least, self.memory, name)
            congruence, products = low_rank(self.A, explicit, self.norm, shift, rank or self.rank)
            self.products += products
        self.keep(shift, congruence)
        return congruence
