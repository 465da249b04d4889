"""The options of `tikhonov` that its routes share."""

import math
from typing import NamedTuple

import numpy as np

from quadest._engine.stopping import Stopping
from quadest._util.checks import as_real
from quadest._util.floats import Array

__all__ = ["PROBES", "Settings", "as_memory"]

#: The probes of a Golub–Kahan run, which fill a batch of eight with b.
PROBES = 7


class Settings(NamedTuple):
    """``probes`` is None unless the caller has set it, and ``capped`` says that of ``maxiter``."""

    stop: Stopping
    capped: bool
    shared: bool
    mu_range: Array | None
    probes: int | None
    memory: float
    rng: np.random.Generator


def as_memory(memory: float) -> float:
    """Check a number of bytes, which may be infinite."""
    return math.inf if memory == math.inf else as_real(memory, "memory", minimum=0.0)
