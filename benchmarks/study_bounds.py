"""The sweep of bounds: count misses and false errors over seeded problems with exact answers.

Usage: python benchmarks/study_bounds.py [problems] [first seed] [case ...]

It then runs a twentieth as many problems of plain `quadform`, with up to 192 unknowns.
"""

import gc
import math
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import quadest as qe

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
import sweep
from problems import random_case
from sweep.claims import case, claims_of

_CHUNK = 100


@case(share=0)
def larger_quadform(rng: np.random.Generator) -> object:
    A, u, options, truth = random_case(rng.integers(2**62))
    yield from claims_of(qe.quadform(A, u, **options), truth, options)


def row(name: str, tally: sweep.Tally) -> str:
    width = f"{np.median(tally.widths):.1e}" if tally.widths else ""
    failures = [
        f"{len(seeds)} {sorted(set(seeds))[:5] or ''}".strip()
        for seeds in (tally.misses, tally.false_errors, tally.overconfident)
    ]
    counts = f"{failures[0]} | {failures[1]} | {width} | {failures[2]} of {tally.estimates:,}"
    return f"| {name.replace('_', ' ')} | {tally.problems:,} | {counts} |"


def main(problems: str = "60000", first: str = "0", *names: str) -> int:
    shares = {name: sweep.CASES[name][1] or 1 for name in names} or {
        name: share for name, (_, share) in sweep.CASES.items() if share
    }
    rounds, tasks = math.ceil(int(problems) / sum(shares.values())), []
    counts = {name: rounds * share for name, share in shares.items()}
    for name, count in (
        counts if names else counts | {"larger_quadform": int(problems) // 20}
    ).items():
        seeds = range(int(first), int(first) + count)
        tasks += [(name, seeds[i : i + _CHUNK]) for i in range(0, count, _CHUNK)]
    tallies, total = defaultdict(sweep.Tally), sweep.Tally()
    with ProcessPoolExecutor(initializer=gc.freeze) as pool:
        for (name, _), tally in zip(
            tasks, pool.map(sweep.run, *zip(*tasks, strict=True)), strict=True
        ):
            tallies[name].add(tally)
            total.add(tally)
    print("| case | problems | misses | false errors | median relative width | overconfident |")
    print("|---|---|---|---|---|---|")
    for name, tally in [*tallies.items(), ("all", total)]:
        print(row(name, tally))
    return len(total.misses) + len(total.false_errors)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) > 0)
