from quadest._util.floats import Array

def rows_below(
    starts: Array, columns: Array, order: Array, limits: Array, cursors: Array, rows: Array | None
) -> Array: ...
def amalgamate(
    order: Array, limits: Array, parents: Array, below: Array
) -> tuple[Array, Array]: ...
