from quadest._util.floats import Array

def widest_row(starts: Array, columns: Array) -> int: ...
def eliminate(
    starts: Array,
    columns: Array,
    entries: Array,
    order: Array,
    B: Array,
    n: int,
    band: int,
    mu: Array,
    solving: bool,
) -> tuple[Array, Array, Array, Array]: ...
