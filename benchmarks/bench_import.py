"""What quadest adds to the import of scipy.sparse.linalg, in fresh processes."""

import subprocess
import sys

from harness import duration

PROGRAM = """
import time
start = time.perf_counter()
import scipy.sparse.linalg
middle = time.perf_counter()
{}
print(time.perf_counter() - middle, middle - start)
"""


def main() -> None:
    for statement, target in (("import quadest", "< 50 ms"), ("from quadest import quadform", "")):
        command = [sys.executable, "-P", "-c", PROGRAM.format(statement)]
        runs = [tuple(map(float, subprocess.check_output(command).split())) for _ in range(7)]
        added, base = map(min, zip(*runs, strict=True))
        print(f"| `{statement}`, after SciPy | {duration(added)} | {duration(base)} | | {target} |")


if __name__ == "__main__":
    main()
