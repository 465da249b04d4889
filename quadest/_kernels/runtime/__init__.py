"""The instruction set, threads, interrupts and bisection, for all other kernels."""

__all__: list[str] = []
