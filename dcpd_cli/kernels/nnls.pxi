# Nonnegative and fully constrained least squares, row by row.

cdef cloned nnls_rows(
    Problem* p, const double* gram, const double* targets, const double* start, Py_ssize_t count, double* out
) noexcept nogil:
    cdef double x[MAX_RANK]
    cdef Py_ssize_t row, k, rank = p.rank
    set_gram(p, gram)
    for row in range(count):
        solve(p, targets + row * rank, 0 if start == NULL else support(start + row * rank, rank), x)
        for k in range(rank):
            out[row * rank + k] = x[k]


def nnls(gram, targets, start=None):
    cdef const double[:, ::1] g = doubles(gram), f = doubles(targets), warm
    cdef const double* guesses = NULL
    cdef Py_ssize_t count = f.shape[0], rank = f.shape[1]
    require(gram.shape == (rank, rank), "a Gram matrix of the targets' rank")
    if start is not None:
        require(start.shape == targets.shape, "a start for each target")
        warm = doubles(start)
        guesses = &warm[0, 0]
    cdef Workspace space = Workspace(rank, True)
    result = np.empty((count, rank))
    cdef double[:, ::1] out = result
    with nogil:
        nnls_rows(&space.problem, &g[0, 0], &f[0, 0], guesses, count, &out[0, 0])
    return result


cdef cloned fcls_rows(
    Problem* p, const double* gram, const double* targets, const double* energy, Py_ssize_t count, double* out
) noexcept nogil:
    cdef double shifted[MAX_RANK * MAX_RANK]
    cdef double ones[MAX_RANK]
    cdef double x[MAX_RANK]
    cdef const double* f
    cdef double lift, size = 0, amount
    cdef Py_ssize_t row, i, j, rank = p.rank
    for i in range(rank):
        ones[i] = 1
        size += gram[i * rank + i] / rank
    for row in range(count):
        f = targets + row * rank
        lift = energy[row] + (size if size > 0 else 1)
        for i in range(rank):
            for j in range(rank):
                shifted[i * rank + j] = gram[i * rank + j] - (f[i] + f[j]) + lift
        set_gram(p, shifted)
        solve(p, ones, 0, x)
        amount = 0
        for i in range(rank):
            amount += x[i]
        for i in range(rank):
            out[row * rank + i] = x[i] / amount


def fcls(gram, targets, energies):
    cdef const double[:, ::1] g = doubles(gram), f = doubles(targets)
    cdef const double[::1] energy = doubles(energies)
    cdef Py_ssize_t count = f.shape[0], rank = f.shape[1]
    require(gram.shape == (rank, rank) and energy.shape[0] == count, "one rank, and one energy a target")
    cdef Workspace space = Workspace(rank, False)
    result = np.empty((count, rank))
    cdef double[:, ::1] out = result
    with nogil:
        fcls_rows(&space.problem, &g[0, 0], &f[0, 0], &energy[0], count, &out[0, 0])
    return result
