"""SciPy's BLAS and LAPACK, found at import as a cimport would find them.

So the build needs no SciPy, and Cython does not read the declarations of 1,600 other routines.
"""

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer

import re

from scipy.linalg import cython_blas, cython_lapack


cdef bind(void* variable, home, str name):
    """A capsule's name is its signature. Every routine has an int, unless the build is ILP64."""
    capsule = home.__pyx_capi__[name]
    cdef const char* signature = PyCapsule_GetName(capsule)
    text = signature.decode()
    if "int" not in re.findall(r"\w+", text):
        raise ImportError(
            f"quadest needs a SciPy whose BLAS takes 32-bit integers, but {name} is {text}. "
            "An ILP64 build will not do; install SciPy's own wheel."
        )
    (<void**>variable)[0] = PyCapsule_GetPointer(capsule, signature)


bind(&ddot, cython_blas, "ddot")
bind(&dgemv, cython_blas, "dgemv")
bind(&zgemv, cython_blas, "zgemv")
bind(&dsymv, cython_blas, "dsymv")
bind(&zhemv, cython_blas, "zhemv")
bind(&dtrsv, cython_blas, "dtrsv")
bind(&dgemm, cython_blas, "dgemm")
bind(&zgemm, cython_blas, "zgemm")
bind(&dsyrk, cython_blas, "dsyrk")
bind(&dtrsm, cython_blas, "dtrsm")
bind(&dpotrf, cython_lapack, "dpotrf")
bind(&dlasq1, cython_lapack, "dlasq1")
bind(&dlasrt, cython_lapack, "dlasrt")
