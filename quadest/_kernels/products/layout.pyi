from quadest._kernels.products.maps import SparseMap
from quadest._util.floats import Array

def arrange(
    starts: Array, columns: Array, entries: Array, width: int, parts: int = 1
) -> SparseMap: ...
def coordinates(matrix: SparseMap) -> tuple[Array, Array, Array]: ...
