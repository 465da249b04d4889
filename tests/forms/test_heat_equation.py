import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "docs/examples/heat_equation.py"))


@pytest.mark.parametrize(("blocks", "accuracy"), [(2, 1e-5), (3, 1e-8)])
def test_time_stepping_has_order_twice_the_blocks_less_one(blocks, accuracy):
    L, start = EXAMPLE["heat_problem"](21)
    exact = scipy.linalg.expm(-0.5 * L) @ start
    assert np.linalg.norm(L, 2) * 0.5 / 8 > 6  # Three times the limit of Euler's method.
    coarse, fine = (
        np.linalg.norm(EXAMPLE["evolve"](L, start, 0.5, steps, blocks) - exact) for steps in (4, 8)
    )
    assert fine < accuracy * np.linalg.norm(exact)
    assert np.log2(coarse / fine) == pytest.approx(2 * blocks - 1, abs=0.4)
