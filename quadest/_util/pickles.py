"""What keeps the pickles of earlier releases loading."""

import sys
from typing import Any

import numpy as np

__all__ = ["HasStatus", "keep_module_names"]


class HasStatus:
    """A result with a ``status``. Pickles of format 1 lack it, and say only what converged."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        status = np.where(state.get("converged", False), "converged", "unknown")
        self.__dict__.update({"status": status if status.ndim else status.item()} | state)


def keep_module_names(former: dict[str, str]) -> None:
    """Make each former name of a module stand for the present one, which is already imported."""
    sys.modules.update({old: sys.modules[new] for old, new in former.items()})
