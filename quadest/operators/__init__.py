"""Checked input: matrices laid out once for many products."""

from quadest._linear.operator import Operator, gram
from quadest._util.pickles import keep_module_names as _keep_module_names

__all__ = ["Operator", "gram"]

_keep_module_names(
    {"quadest._kernels.maps": "quadest._kernels.products.maps"}
    | {
        f"quadest.operators._{name}": f"quadest._linear.{name}"
        for name in ("base", "dense", "gram", "matrix_free", "sparse")
    }
)
