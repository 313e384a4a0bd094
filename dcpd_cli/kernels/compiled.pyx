# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The compiled kernels. Each releases the GIL, and is described by its twin in twins.py."""

from libc.math cimport fabs, sqrt
from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

import numpy as np

cdef extern from "simd.h" nogil:
    ctypedef double vec "dcpd_vec"
    ctypedef void cloned "dcpd_cloned"
    vec splat "dcpd_splat" (double)
    vec load "dcpd_load" (const double*)
    vec widen "dcpd_widen" (const float*)
    void store "dcpd_store" (double*, vec)
    double total "dcpd_total" (vec)
    vec positive "dcpd_positive" (vec)
    ctypedef float floats "dcpd_floats"
    floats splat_floats "dcpd_splat_floats" (float)
    floats load_floats "dcpd_load_floats" (const float*)
    void store_floats "dcpd_store_floats" (float*, floats)
    void prefetch "__builtin_prefetch" (const void*)

cdef enum:
    LANES = 4
    MAX_RANK = 64  # an active set is one 64-bit word


cdef inline Py_ssize_t round_up(Py_ssize_t size, Py_ssize_t step) noexcept nogil:
    return (size + step - 1) // step * step


cdef object doubles(array):
    return np.ascontiguousarray(array, dtype=np.float64)


cdef int require(bint condition, str what) except -1:
    # Bounds are not checked inside the loops, so shapes are checked at the door.
    if not condition:
        raise ValueError(f"expected {what}")
    return 0


include "decode.pxi"
include "project.pxi"
include "residuals.pxi"
include "accumulate.pxi"
include "hals.pxi"
include "simplex.pxi"
include "active_set.pxi"
include "nnls.pxi"
include "exchange.pxi"
