from quadest._util.floats import Array

def lower_end(
    starts: Array, columns: Array, entries: Array, added: Array, weights: Array
) -> tuple[float, bool]: ...
