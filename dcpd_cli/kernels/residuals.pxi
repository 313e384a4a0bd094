# Squared norms of float32 pixels and of their residuals, summed in float64 and in a fixed order.

cdef enum:
    TILE_ROWS = 4
    TILE_COLS = 8


cdef inline void widen_row(const float* pixel, Py_ssize_t bands, double* out) noexcept nogil:
    cdef Py_ssize_t band
    for band in range(bands):
        out[band] = pixel[band]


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
        widen_row(pixels + row * bands, bands, scratch)
        out[row] = sum_of_squares(scratch, round_up(bands, TILE_COLS))


def energies(const float[:, ::1] pixels):
    result = np.empty(pixels.shape[0])
    cdef double[::1] out = result, scratch = np.zeros(round_up(pixels.shape[1], TILE_COLS))
    with nogil:
        energy_rows(&pixels[0, 0], pixels.shape[0], pixels.shape[1], &scratch[0], &out[0])
    return result


cdef inline void residual_tile(
    const float* pixels, Py_ssize_t bands, const double* weights, Py_ssize_t rank, const double* spectra,
    double* by_pixel, double* by_band, double* energy,
) noexcept nogil:
    """TILE_ROWS pixels, a vector of bands at a time, with every sum kept in a register."""
    cdef vec left[TILE_ROWS]
    cdef vec squares[TILE_ROWS]
    cdef vec norms[TILE_ROWS]
    cdef vec spectrum, column
    cdef Py_ssize_t part, row, k, band, at
    cdef double value
    for row in range(TILE_ROWS):
        squares[row] = splat(0)
        norms[row] = splat(0)
    for part in range(bands // LANES):
        at = part * LANES
        prefetch(pixels + TILE_ROWS * (2 * bands + at))
        for row in range(TILE_ROWS):
            left[row] = widen(pixels + row * bands + at)
            norms[row] += left[row] * left[row]
        for k in range(rank):
            spectrum = load(spectra + k * bands + at)
            for row in range(TILE_ROWS):
                left[row] -= splat(weights[row * rank + k]) * spectrum
        column = load(by_band + at)
        for row in range(TILE_ROWS):
            squares[row] += left[row] * left[row]
            column += left[row] * left[row]
        store(by_band + at, column)
    for row in range(TILE_ROWS):
        by_pixel[row], energy[row] = total(squares[row]), total(norms[row])
    for band in range(bands // LANES * LANES, bands):
        for row in range(TILE_ROWS):
            value = pixels[row * bands + band]
            energy[row] += value * value
            for k in range(rank):
                value -= weights[row * rank + k] * spectra[k * bands + band]
            by_pixel[row] += value * value
            by_band[band] += value * value


cdef cloned residual_tiles(
    const float* pixels, Py_ssize_t tiles, Py_ssize_t bands, const double* weights, Py_ssize_t rank,
    const double* spectra, double* by_pixel, double* by_band, double* energy,
) noexcept nogil:
    cdef Py_ssize_t tile, row
    for tile in range(tiles):
        row = tile * TILE_ROWS
        residual_tile(
            pixels + row * bands, bands, weights + row * rank, rank, spectra, by_pixel + row, by_band, energy + row
        )


def residuals(pixels, abundances, spectra):
    cdef Py_ssize_t count = len(pixels), bands = pixels.shape[1], rank = len(spectra), whole
    require(abundances.shape == (count, rank) and spectra.shape[1] == bands, "one rank, on the pixels' bands")
    whole = count // TILE_ROWS * TILE_ROWS
    by_pixel, by_band, energy = np.empty(whole + TILE_ROWS), np.zeros(bands), np.empty(whole + TILE_ROWS)
    # The last pixels fill a tile with zeros, which add nothing.
    last_pixels, last_abundances = np.zeros((TILE_ROWS, bands), np.float32), np.zeros((TILE_ROWS, rank))
    last_pixels[: count - whole], last_abundances[: count - whole] = pixels[whole:], abundances[whole:]
    _residuals(pixels[:whole], doubles(abundances[:whole]), doubles(spectra), by_pixel, by_band, energy)
    _residuals(last_pixels, last_abundances, doubles(spectra), by_pixel[whole:], by_band, energy[whole:])
    return by_pixel[:count], by_band, energy[:count]


cdef int _residuals(
    const float[:, ::1] pixels, const double[:, ::1] weights, const double[:, ::1] spectra,
    double[::1] by_pixel, double[::1] by_band, double[::1] energy,
) except -1:
    with nogil:
        residual_tiles(
            &pixels[0, 0], pixels.shape[0] // TILE_ROWS, pixels.shape[1], &weights[0, 0], weights.shape[1],
            &spectra[0, 0], &by_pixel[0], &by_band[0], &energy[0],
        )
    return 0
