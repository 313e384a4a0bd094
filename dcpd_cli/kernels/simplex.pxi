# One accelerated projected-gradient step over {h >= 0, sum h <= 1}, for many pixels side by side.

cdef enum:
    SIMPLEX_VECTORS = 8
    SIMPLEX_TILE = SIMPLEX_VECTORS * LANES


cdef inline void subtract_gram_times(
    const double* gram, Py_ssize_t rank, double factor, const double* tile, double* out
) noexcept nogil:
    cdef vec sums[SIMPLEX_VECTORS]
    cdef vec entry
    cdef Py_ssize_t k, j, part
    for k in range(rank):
        for part in range(SIMPLEX_VECTORS):
            sums[part] = load(out + k * SIMPLEX_TILE + part * LANES)
        for j in range(rank):
            entry = splat(factor * gram[k * rank + j])
            for part in range(SIMPLEX_VECTORS):
                sums[part] -= entry * load(tile + j * SIMPLEX_TILE + part * LANES)
        for part in range(SIMPLEX_VECTORS):
            store(out + k * SIMPLEX_TILE + part * LANES, sums[part])


cdef inline void project_on_simplex(Py_ssize_t rank, double* tile) noexcept nogil:
    cdef double ordered[MAX_RANK * SIMPLEX_TILE]
    cdef double carried[SIMPLEX_TILE]
    cdef double shift[SIMPLEX_TILE]
    cdef double one, other, inverse
    cdef Py_ssize_t k, j, lane
    for k in range(rank):  # an insertion sort with no branches, largest first
        memcpy(carried, tile + k * SIMPLEX_TILE, sizeof(carried))
        for j in range(k):
            for lane in range(SIMPLEX_TILE):
                one, other = ordered[j * SIMPLEX_TILE + lane], carried[lane]
                ordered[j * SIMPLEX_TILE + lane] = one if one > other else other
                carried[lane] = one if one < other else other
        memcpy(ordered + k * SIMPLEX_TILE, carried, sizeof(carried))
    for lane in range(SIMPLEX_TILE):
        carried[lane], shift[lane] = -1, 0
    for k in range(rank):
        inverse = 1.0 / (k + 1)
        for lane in range(SIMPLEX_TILE):
            carried[lane] += ordered[k * SIMPLEX_TILE + lane]
            one = carried[lane] * inverse
            shift[lane] = one if one > shift[lane] else shift[lane]
    for k in range(rank):
        for lane in range(SIMPLEX_TILE):
            one = tile[k * SIMPLEX_TILE + lane] - shift[lane]
            tile[k * SIMPLEX_TILE + lane] = one if one > 0 else 0


cdef cloned simplex_tiles(
    const double* gram, Py_ssize_t rank, const double* targets, const double* current, double* previous,
    Py_ssize_t tiles, double step, double beta, double* totals,
) noexcept nogil:
    cdef double scratch[MAX_RANK * SIMPLEX_TILE]
    cdef Py_ssize_t size = rank * SIMPLEX_TILE, at, _tile
    cdef vec objective = splat(0), moved = splat(0), change
    for _tile in range(tiles):
        for at in range(size):
            scratch[at] = current[at] + beta * (current[at] - previous[at])
        for at in range(size):
            previous[at] = scratch[at] + step * targets[at]
        subtract_gram_times(gram, rank, step, scratch, previous)
        project_on_simplex(rank, previous)
        memcpy(scratch, targets, size * sizeof(double))
        subtract_gram_times(gram, rank, 0.5, previous, scratch)
        for at in range(size // LANES):
            objective -= load(previous + at * LANES) * load(scratch + at * LANES)
            change = load(previous + at * LANES) - load(current + at * LANES)
            moved += change * change
        targets += size
        current += size
        previous += size
    totals[0], totals[1] = total(objective), total(moved)


def simplex_step(
    gram, const double[:, :, ::1] targets, const double[:, :, ::1] current, double[:, :, ::1] previous,
    double step, double beta,
):
    cdef const double[:, ::1] g = doubles(gram)
    cdef Py_ssize_t tiles = targets.shape[0], rank = g.shape[0]
    cdef double totals[2]
    require(rank == g.shape[1] <= MAX_RANK, "a square Gram matrix")
    require(current.shape[0] == previous.shape[0] == tiles, "the same tiles")
    require(targets.shape[1] == current.shape[1] == previous.shape[1] == rank, "one rank")
    require(targets.shape[2] == current.shape[2] == previous.shape[2] == SIMPLEX_TILE, "whole tiles")
    with nogil:
        simplex_tiles(&g[0, 0], rank, &targets[0, 0, 0], &current[0, 0, 0], &previous[0, 0, 0], tiles, step, beta, totals)
    return totals[0], totals[1]
