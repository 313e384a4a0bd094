# Products of float32 pixels with a few float64 spectra, summed in float64 and in a fixed order: a pixel's result
# does not depend on where it stands in its block.

cdef enum:
    GROUP = 6  # spectra at a time: with two pixels, their sums fill AVX2's registers
    AHEAD_BYTES = 4096


cdef inline void project_pair(
    const float* first, const float* second, Py_ssize_t bands, const double* basis, Py_ssize_t size, double* out
) noexcept nogil:
    """`basis` is (vectors of bands, GROUP, LANES), and `out` (2, GROUP). The last vector overlaps the one before."""
    cdef vec sums[2 * GROUP]
    cdef vec one, other, spectrum
    cdef Py_ssize_t part, at, k
    for k in range(2 * size):
        sums[k] = splat(0)
    for part in range(round_up(bands, LANES) // LANES):
        at = min(part * LANES, bands - LANES)
        prefetch(<const char*>(first + 2 * at) + AHEAD_BYTES)
        one = widen(first + at)
        other = widen(second + at)
        for k in range(size):
            spectrum = load(basis + (part * GROUP + k) * LANES)
            sums[2 * k] += one * spectrum
            sums[2 * k + 1] += other * spectrum
    for k in range(size):
        out[k] = total(sums[2 * k])
        out[GROUP + k] = total(sums[2 * k + 1])


cdef cloned project_rows(
    const float* pixels, Py_ssize_t count, Py_ssize_t bands, const double* basis, Py_ssize_t rank, double* out
) noexcept nogil:
    cdef double products[2 * GROUP]
    cdef Py_ssize_t pair, row, other, first, k
    cdef const double* group
    for pair in range((count + 1) // 2):
        row, other, first = 2 * pair, min(2 * pair + 1, count - 1), 0
        while first < rank:
            group = basis + first * round_up(bands, LANES)
            if rank - first > 4:  # constant sizes keep the sums in registers
                project_pair(pixels + row * bands, pixels + other * bands, bands, group, GROUP, products)
            elif rank - first > 2:
                project_pair(pixels + row * bands, pixels + other * bands, bands, group, 4, products)
            else:
                project_pair(pixels + row * bands, pixels + other * bands, bands, group, 2, products)
            for k in range(min(<Py_ssize_t>GROUP, rank - first)):
                out[row * rank + first + k] = products[k]
                out[other * rank + first + k] = products[GROUP + k]
            first += GROUP


def project(pixels, spectra):
    cdef Py_ssize_t count = len(pixels), bands = pixels.shape[1], rank = len(spectra)
    require(spectra.shape[1] == bands, "spectra on the pixels' bands")
    if bands < LANES:
        return project(*(np.pad(rows, ((0, 0), (0, LANES - bands))) for rows in (pixels, spectra)))
    cdef Py_ssize_t width = round_up(bands, LANES), whole = width - LANES
    padded = np.zeros((round_up(rank, GROUP), width))
    padded[:rank, :whole], padded[:rank, whole + width - bands :] = spectra[:, :whole], spectra[:, whole:]
    cdef const double[::1] basis = padded.reshape(-1, GROUP, width // LANES, LANES).transpose(0, 2, 1, 3).ravel()
    cdef const float[:, ::1] values = np.ascontiguousarray(pixels, dtype=np.float32)
    result = np.empty((count, rank))
    cdef double[:, ::1] out = result
    with nogil:
        project_rows(&values[0, 0], count, bands, &basis[0], rank, &out[0, 0])
    return result
