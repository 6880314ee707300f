"""Linear solves, by our own routines or by LAPACK. Fortran's conventions stop here.

Systems are row-major, so LAPACK sees their transposes. A solve reports failure when the result is
not finite, or a pivot is within rounding error of zero beside the diagonal entry it started as.
"""
from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport fabs, isfinite
from libc.string cimport memcpy
from scipy.linalg.cython_lapack cimport dgesv, dposv, dpotrs, sgesv, sposv, spotrs


cdef inline void keep_diagonal(const System* system, const floating* a) noexcept nogil:
    cdef int64_t i
    for i in range(system.order):
        (<floating*> system.diagonal)[i] = a[i * system.stride + i]


cdef inline bint is_sound(const System* system, const floating* x, bint roots) noexcept nogil:
    cdef const floating* a = <const floating*> system.matrix
    cdef double noise = system.order * (FLT_EPSILON if floating is float else DBL_EPSILON), pivot
    cdef int64_t i
    for i in range(system.order):
        pivot = fabs(a[i * system.stride + i])
        if roots:
            pivot *= pivot
        if not (pivot > noise * fabs((<floating*> system.diagonal)[i]) and isfinite(x[i])):
            return False
    return True


cdef bint solve_symmetric(const System* system, floating* b, floating* x) noexcept nogil:
    """Solve A x = b from A's upper triangle, which becomes its Cholesky factor. b is destroyed."""
    cdef floating* a = <floating*> system.matrix
    cdef int order = <int> system.order, stride = <int> system.stride, one = 1, info = 0
    keep_diagonal(system, a)
    if system.lapack:
        memcpy(x, b, order * sizeof(floating))
        if floating is float:
            sposv(b"L", &order, &one, a, &stride, x, &order, &info)
        else:
            dposv(b"L", &order, &one, a, &stride, x, &order, &info)
    elif system.tiles.cholesky(a, order, stride):
        system.tiles.cholesky_solve(a, order, stride, b, x)
    else:
        return False
    return info == 0 and is_sound(system, x, True)


cdef void solve_again(const System* system, floating* b, floating* x) noexcept nogil:
    """Solve for another b with the factor that solve_symmetric left. b is destroyed."""
    cdef floating* a = <floating*> system.matrix
    cdef int order = <int> system.order, stride = <int> system.stride, one = 1, info = 0
    if not system.lapack:
        system.tiles.cholesky_solve(a, order, stride, b, x)
        return
    memcpy(x, b, order * sizeof(floating))
    if floating is float:
        spotrs(b"L", &order, &one, a, &stride, x, &order, &info)
    else:
        dpotrs(b"L", &order, &one, a, &stride, x, &order, &info)


cdef bint solve_general(const System* system, floating* x) noexcept nogil:
    """Solve A x = b, where the matrix is [A b], by LU with partial pivoting."""
    cdef floating* a = <floating*> system.matrix
    cdef int order = <int> system.order, stride = <int> system.stride, one = 1, info = 0
    cdef int64_t i, j
    keep_diagonal(system, a)
    if not system.lapack:
        system.tiles.eliminate(a, order, stride, x)
        return is_sound(system, x, False)
    for i in range(order):
        x[i] = a[i * stride + order]
        for j in range(i):
            a[i * stride + j], a[j * stride + i] = a[j * stride + i], a[i * stride + j]
    if floating is float:
        sgesv(&order, &one, a, &stride, system.pivots, x, &order, &info)
    else:
        dgesv(&order, &one, a, &stride, system.pivots, x, &order, &info)
    return info == 0 and is_sound(system, x, False)
