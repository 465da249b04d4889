from quadest._util.floats import Array

class Block:
    array: Array
    def __init__(self, rows: int, width: int) -> None: ...

class Space:
    rows: int
    width: int
    workers: int
    def __init__(self, rows: int, width: int, workers: int) -> None: ...
    def block(self) -> Block: ...

class LinearMap:
    rows: int
    columns: int
    batch_width: int
    cost: float
    is_sparse: bool
    looks_ahead: bool
    def prepare(self, space: Space) -> None: ...
    def apply(self, x: Array, workers: int = 1) -> Array: ...
    def width_for(self, count: int) -> int: ...

class SparseMap(LinearMap):
    parts: int
    layout: tuple[int, int, Array, Array, Array, Array]
    def row_sums(self, weights: Array | None, scale: float) -> tuple[Array, Array]: ...

def dense_row_sums(A: Array, weights: Array | None, scale: float, parts: int) -> Array: ...
