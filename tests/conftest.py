import os
import sys
from pathlib import Path

from hypothesis import HealthCheck, settings

# `python -m pytest` puts the checkout first on the path, where the unbuilt source folder would
# shadow the installed package. Child processes must not find it either.
ROOT = Path(__file__).resolve().parent.parent
sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != ROOT]
os.environ["PYTHONSAFEPATH"] = "1"
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Start with the longest tests, so that parallel workers finish together."""
    items.sort(key=lambda item: item.path.name != "test_real_matrices.py")
