"""Compiled kernels. Nothing here is public, and nothing here checks its arguments' meaning."""

import scipy

__all__: list[str] = []


def _require_32_bit_blas() -> None:
    """The kernels pass C ints to SciPy's BLAS. The build runs this file too."""
    libraries = scipy.show_config(mode="dicts").get("Build Dependencies", {})
    if libraries.get("blas", {}).get("cython blas ilp64"):
        raise ImportError(
            "quadest needs a SciPy whose scipy.linalg.cython_blas takes 32-bit integers, but this "
            "one was built with 64-bit ones (ILP64). Install SciPy's own wheel."
        )


_require_32_bit_blas()
