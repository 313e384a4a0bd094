# Squared norms of float32 pixels and of their residuals, summed in float64 and in a fixed order.

cdef enum:
    TILE_ROWS = 4
    TILE_COLS = 8


cdef inline void multiply_tile(
    const double* left, Py_ssize_t inner, const double* right, double* out, Py_ssize_t width,
) noexcept nogil:
    """out (TILE_ROWS, TILE_COLS) += left (TILE_ROWS, inner) @ right. Rows of `right` and `out` are `width` apart."""
    cdef vec a0 = load(out), a1 = load(out + LANES)
    cdef vec b0 = load(out + width), b1 = load(out + width + LANES)
    cdef vec c0 = load(out + 2 * width), c1 = load(out + 2 * width + LANES)
    cdef vec d0 = load(out + 3 * width), d1 = load(out + 3 * width + LANES)
    cdef vec low, high, factor
    cdef Py_ssize_t _step
    for _step in range(inner):
        low = load(right)
        high = load(right + LANES)
        factor = splat(left[0])
        a0 += factor * low
        a1 += factor * high
        factor = splat(left[inner])
        b0 += factor * low
        b1 += factor * high
        factor = splat(left[2 * inner])
        c0 += factor * low
        c1 += factor * high
        factor = splat(left[3 * inner])
        d0 += factor * low
        d1 += factor * high
        left += 1
        right += width
    store(out, a0)
    store(out + LANES, a1)
    store(out + width, b0)
    store(out + width + LANES, b1)
    store(out + 2 * width, c0)
    store(out + 2 * width + LANES, c1)
    store(out + 3 * width, d0)
    store(out + 3 * width + LANES, d1)


cdef inline void widen_rows(
    const float* pixels, Py_ssize_t count, Py_ssize_t bands, double* tile, Py_ssize_t stride
) noexcept nogil:
    cdef Py_ssize_t row, band
    for row in range(count):
        for band in range(bands):
            tile[row * stride + band] = pixels[row * bands + band]


cdef inline double sum_of_squares(const double* values, Py_ssize_t padded_count) noexcept nogil:
    cdef vec low = splat(0), high = splat(0), part
    cdef Py_ssize_t group
    for group in range(padded_count // TILE_COLS):
        part = load(values + group * TILE_COLS)
        low += part * part
        part = load(values + group * TILE_COLS + LANES)
        high += part * part
    low += high
    return total(low)


cdef cloned energy_rows(
    const float* pixels, Py_ssize_t count, Py_ssize_t bands, double* scratch, double* out
) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(count):
        widen_rows(pixels + row * bands, 1, bands, scratch, 0)
        out[row] = sum_of_squares(scratch, round_up(bands, TILE_COLS))


def energies(const float[:, ::1] pixels):
    result = np.empty(pixels.shape[0])
    cdef double[::1] out = result, scratch = np.zeros(round_up(pixels.shape[1], TILE_COLS))
    with nogil:
        energy_rows(&pixels[0, 0], pixels.shape[0], pixels.shape[1], &scratch[0], &out[0])
    return result


cdef cloned residual_rows(
    const float* pixels, Py_ssize_t count, Py_ssize_t bands, const double* abundances, Py_ssize_t rank,
    const double* negated, double* scratch, double* by_pixel, double* by_band, double* energy,
) noexcept nogil:
    cdef Py_ssize_t width = round_up(bands, TILE_COLS), start = 0, rows, row, group, band
    cdef double* weights = scratch + TILE_ROWS * width
    while start < count:
        rows = min(<Py_ssize_t>TILE_ROWS, count - start)
        widen_rows(pixels + start * bands, rows, bands, scratch, width)
        for group in range(TILE_ROWS * bands // 16 + 1):  # floats a cache line
            prefetch(pixels + (start + 2 * TILE_ROWS) * bands + 16 * group)
        for row in range(rows):
            energy[start + row] = sum_of_squares(scratch + row * width, width)
        memcpy(weights, abundances + start * rank, rows * rank * sizeof(double))
        for group in range(width // TILE_COLS):
            multiply_tile(weights, rank, negated + group * TILE_COLS, scratch + group * TILE_COLS, width)
        for row in range(rows):
            by_pixel[start + row] = sum_of_squares(scratch + row * width, width)
            for band in range(bands):
                by_band[band] += scratch[row * width + band] * scratch[row * width + band]
        start += rows


def residuals(const float[:, ::1] pixels, abundances, spectra):
    cdef const double[:, ::1] weights = doubles(abundances)
    cdef Py_ssize_t count = pixels.shape[0], bands = pixels.shape[1], rank = weights.shape[1]
    require(weights.shape[0] == count, "one row of abundances a pixel")
    cdef Py_ssize_t width = round_up(bands, TILE_COLS)
    padded = np.zeros((rank, width))
    padded[:, :bands] = -spectra
    by_pixel, by_band, energy = np.empty(count), np.zeros(bands), np.empty(count)
    cdef double[:, ::1] negated = padded
    cdef double[::1] pixel_sums = by_pixel, band_sums = by_band, norms = energy
    cdef double[::1] scratch = np.zeros(TILE_ROWS * (width + rank))
    with nogil:
        residual_rows(
            &pixels[0, 0], count, bands, &weights[0, 0], rank, &negated[0, 0], &scratch[0],
            &pixel_sums[0], &band_sums[0], &norms[0],
        )
    return by_pixel, by_band, energy
