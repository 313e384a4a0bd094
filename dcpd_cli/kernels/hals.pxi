# Coordinate descent for nonnegative least squares, on many rows side by side.

cdef enum:
    HALS_VECTORS = 4
    HALS_TILE = HALS_VECTORS * LANES  # rows, transposed so that each lane of a vector is one of them


cdef inline double hals_sweep(const double* coupling, Py_ssize_t rank, const double* f, double* x) noexcept nogil:
    """x_k <- max(0, f_k - coupling_k . x) for each k in turn. Returns the squared movement."""
    cdef vec sums[HALS_VECTORS]
    cdef vec moved = splat(0), factor, change
    cdef Py_ssize_t k, j, part
    for k in range(rank):
        for part in range(HALS_VECTORS):
            sums[part] = load(f + k * HALS_TILE + part * LANES)
        for j in range(rank):
            factor = splat(coupling[k * rank + j])
            for part in range(HALS_VECTORS):
                sums[part] -= factor * load(x + j * HALS_TILE + part * LANES)
        for part in range(HALS_VECTORS):
            factor = positive(sums[part])
            change = factor - load(x + k * HALS_TILE + part * LANES)
            moved += change * change
            store(x + k * HALS_TILE + part * LANES, factor)
    return total(moved)


cdef cloned hals_rows(
    const double* coupling, const double* steps, Py_ssize_t rank, const double* targets, double* rows,
    Py_ssize_t count, Py_ssize_t sweeps, double* moved,
) noexcept nogil:
    cdef double f[MAX_RANK * HALS_TILE]
    cdef double x[MAX_RANK * HALS_TILE]
    cdef Py_ssize_t start = 0, size, row, k, _sweep
    while start < count:
        size = min(<Py_ssize_t>HALS_TILE, count - start)
        if size < HALS_TILE:
            memset(f, 0, sizeof(f))
            memset(x, 0, sizeof(x))
        for row in range(size):
            for k in range(rank):
                f[k * HALS_TILE + row] = targets[(start + row) * rank + k] * steps[k]
                x[k * HALS_TILE + row] = rows[(start + row) * rank + k]
        for _sweep in range(sweeps):
            moved[0] += hals_sweep(coupling, rank, f, x)
        for row in range(size):
            for k in range(rank):
                rows[(start + row) * rank + k] = x[k * HALS_TILE + row]
        start += size


def hals(gram, targets, double[:, ::1] rows, Py_ssize_t sweeps):
    cdef Py_ssize_t count = rows.shape[0], rank = rows.shape[1]
    require(rank <= MAX_RANK and gram.shape == (rank, rank) and targets.shape == (count, rank), "one rank")
    diagonal = gram.diagonal()
    inverse = np.divide(1, diagonal, out=np.zeros(rank), where=diagonal > 0)
    scaled = gram * inverse[:, None]
    np.fill_diagonal(scaled, np.where(diagonal > 0, 0, -1))  # a coordinate that the data do not see stays put
    cdef const double[:, ::1] coupling = doubles(scaled), f = doubles(targets)
    cdef const double[::1] steps = inverse
    cdef double moved = 0
    with nogil:
        hals_rows(&coupling[0, 0], &steps[0], rank, &f[0, 0], &rows[0, 0], count, sweeps, &moved)
    return moved
