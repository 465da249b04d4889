"""Rerun the benchmarks: all of them, or those named, as in `python benchmarks/run.py quadform`."""

import subprocess
import sys
from pathlib import Path

import quadest as qe


def main(topics: list[str]) -> int:
    folder = Path(__file__).resolve().parent
    known = sorted(path.stem.removeprefix("bench_") for path in folder.glob("bench_*.py"))
    if unknown := set(topics) - set(known):
        sys.exit(f"no benchmark is called {', '.join(unknown)}; choose from {', '.join(known)}")
    qe.show_config()
    failures = 0
    for topic in topics or known:
        print(f"\n## {topic}\n\n| case | quadest | other | ratio | target |\n|---|---|---|---|---|")
        sys.stdout.flush()
        # A process for each, so that none inherits another's threads or heap.
        failures += subprocess.run([sys.executable, folder / f"bench_{topic}.py"]).returncode != 0
    return failures


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
