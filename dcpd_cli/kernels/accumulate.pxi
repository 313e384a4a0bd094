# Weighted sums of pixels: the pass of every round of MPALS. Short runs are summed in float32, which keeps up
# with memory, and the runs are added in float64.

cdef enum:
    RUN_PIXELS = 32
    RUN_BANDS = 16  # two vectors
    RUN_WEIGHTS = 6  # twelve sums, two loads and a weight fill AVX2's registers


cdef inline void sum_run(
    const float* pixels, Py_ssize_t count, Py_ssize_t bands, const float* weights, const float* ahead, float* out
) noexcept nogil:
    """out (RUN_WEIGHTS, RUN_BANDS) = weights.T @ pixels, fetching a line of `ahead` for each pixel."""
    cdef floats low[RUN_WEIGHTS]
    cdef floats high[RUN_WEIGHTS]
    cdef floats first, second, weight
    cdef Py_ssize_t row, k
    for k in range(RUN_WEIGHTS):
        low[k] = splat_floats(0)
        high[k] = splat_floats(0)
    for row in range(count):
        prefetch(ahead + row * RUN_BANDS)
        first = load_floats(pixels + row * bands)
        second = load_floats(pixels + row * bands + RUN_BANDS // 2)
        for k in range(RUN_WEIGHTS):
            weight = splat_floats(weights[row * RUN_WEIGHTS + k])
            low[k] += weight * first
            high[k] += weight * second
    for k in range(RUN_WEIGHTS):
        store_floats(out + k * RUN_BANDS, low[k])
        store_floats(out + k * RUN_BANDS + RUN_BANDS // 2, high[k])


cdef cloned accumulate_rows(
    const float* pixels, Py_ssize_t count, Py_ssize_t bands, const double* weights, Py_ssize_t rank, double* out
) noexcept nogil:
    """`out` is (groups of weights, groups of bands, RUN_WEIGHTS, RUN_BANDS). The last bands overlap."""
    cdef float narrow[RUN_PIXELS * RUN_WEIGHTS]
    cdef float sums[RUN_WEIGHTS * RUN_BANDS]
    cdef Py_ssize_t start = 0, rows, row, first, k, group, at
    cdef double* totals
    while start < count:
        rows = min(<Py_ssize_t>RUN_PIXELS, count - start)
        totals, first = out, 0
        while first < rank:
            for row in range(rows):
                for k in range(RUN_WEIGHTS):
                    narrow[row * RUN_WEIGHTS + k] = weights[(start + row) * rank + min(first + k, rank - 1)]
            for group in range(round_up(bands, RUN_BANDS) // RUN_BANDS):
                sum_run(
                    pixels + start * bands + min(group * RUN_BANDS, bands - RUN_BANDS), rows, bands, narrow,
                    pixels + (start + rows) * bands + group * RUN_PIXELS * RUN_BANDS, sums,
                )
                for at in range(RUN_WEIGHTS * RUN_BANDS):
                    totals[at] += sums[at]
                totals += RUN_WEIGHTS * RUN_BANDS
            first += RUN_WEIGHTS
        start += rows


def accumulate(pixels, weights):
    cdef Py_ssize_t count = len(pixels), bands = pixels.shape[1], rank = weights.shape[1]
    require(len(weights) == count, "one row of weights a pixel")
    if bands < RUN_BANDS:
        return weights.T @ pixels.astype(np.float64)
    cdef const float[:, ::1] values = pixels
    cdef const double[:, ::1] factors = doubles(weights)
    cdef Py_ssize_t height = round_up(rank, RUN_WEIGHTS), width = round_up(bands, RUN_BANDS)
    tiles = np.zeros((height // RUN_WEIGHTS, width // RUN_BANDS, RUN_WEIGHTS, RUN_BANDS))
    cdef double[:, :, :, ::1] out = tiles
    with nogil:
        accumulate_rows(&values[0, 0], count, bands, &factors[0, 0], rank, &out[0, 0, 0, 0])
    sums = tiles.transpose(0, 2, 1, 3).reshape(height, width)[:rank]
    return np.hstack([sums[:, : bands - RUN_BANDS], sums[:, width - RUN_BANDS :]])
