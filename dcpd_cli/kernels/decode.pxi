# Stored values, in any layout, to float32 pixels in physical units.

ctypedef fused stored_t:
    uint8_t
    int8_t
    uint16_t
    int16_t
    uint32_t
    int32_t
    uint64_t
    int64_t
    float
    double

cdef enum:
    DECODE_TILE = 16  # pixels transposed at a time: their spectra stay in the first-level cache


cdef struct Decoding:
    Py_ssize_t bands
    const Py_ssize_t* band_offsets  # in bytes, from a pixel's first band
    const double* gain
    const double* offset
    const void* nodata  # of the stored type, like the tile
    Py_ssize_t nodata_count
    void* tile  # (DECODE_TILE, bands)


cdef inline bint calibrate(const Decoding* job, const stored_t* stored, float* pixel) noexcept nogil:
    cdef Py_ssize_t band, index, bands = job.bands
    cdef const double* gain = job.gain
    cdef const double* offset = job.offset
    cdef int32_t missing = 0, nonzero = 0
    cdef stored_t fill
    cdef float value
    for index in range(job.nodata_count):
        fill = (<const stored_t*>job.nodata)[index]
        for band in range(bands):
            missing |= stored[band] == fill
    for band in range(bands):
        value = <float>(stored[band] * gain[band] + offset[band])
        missing |= value - value != 0
        nonzero |= stored[band] != 0
        pixel[band] = value
    if missing or not nonzero:
        memset(pixel, 0, bands * sizeof(float))
        return False
    return True


cdef cloned decode_row(
    const Decoding* job, const stored_t* first, Py_ssize_t cols, Py_ssize_t step, float* pixels, uint8_t* valid
) noexcept nogil:
    cdef Py_ssize_t start = 0, col, band, count, bands = job.bands
    cdef const char* source
    cdef stored_t* tile = <stored_t*>job.tile
    while start < cols:
        count = min(<Py_ssize_t>DECODE_TILE, cols - start)
        for band in range(bands):
            source = <const char*>first + start * step + job.band_offsets[band]
            prefetch(source + 2 * DECODE_TILE * step)
            if count == DECODE_TILE and step == sizeof(stored_t):  # constants unroll
                for col in range(DECODE_TILE):
                    tile[col * bands + band] = (<const stored_t*>source)[col]
            else:
                for col in range(count):
                    tile[col * bands + band] = (<const stored_t*>(source + col * step))[0]
        for col in range(count):
            valid[start + col] = calibrate(job, tile + col * bands, pixels + (start + col) * bands)
        start += count


def _decode(
    const stored_t[:, :, :] stored,
    const Py_ssize_t[::1] band_offsets,
    const double[::1] gain,
    const double[::1] offset,
    const stored_t[::1] nodata,
    float[:, ::1] pixels,
    uint8_t[::1] valid,
):
    cdef Py_ssize_t row, cols = stored.shape[1], bands = band_offsets.shape[0]
    cdef stored_t[::1] tile = np.empty(DECODE_TILE * bands, dtype=np.asarray(nodata).dtype)
    cdef Decoding job = Decoding(
        bands, &band_offsets[0], &gain[0], &offset[0], &nodata[0], nodata.shape[0], &tile[0]
    )
    with nogil:
        for row in range(stored.shape[0]):
            decode_row(
                &job, &stored[row, 0, 0], cols, stored.strides[1], &pixels[row * cols, 0], &valid[row * cols]
            )


def decode(stored, used, gain, offset, nodata):
    if stored.dtype.char not in "bBhHiIlLqQfd":
        # A fill value is compared as the stored type holds it.
        nodata = _as_stored(nodata, stored.dtype)
        stored = stored.astype(np.float64)
    elif not (stored.dtype.isnative and stored.flags.aligned):
        stored = stored.astype(stored.dtype.newbyteorder("="))
    stored = stored.view(stored.dtype.name)  # drops an explicit mark of native byte order
    used = np.arange(stored.shape[2])[used]
    count = stored.shape[0] * stored.shape[1]
    pixels = np.empty((count, len(used)), dtype=np.float32)
    valid = np.zeros(count, dtype=np.uint8)
    if pixels.size:
        _decode(
            stored,
            used * stored.strides[2],
            doubles(gain[used]),
            doubles(offset[used]),
            _as_stored(nodata, stored.dtype),
            pixels,
            valid,
        )
    return pixels, valid.view(np.bool_)


cdef object _as_stored(values, dtype):
    """The fill values that the type can hold. One that is a float is rounded, as its writer would have."""
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        whole = [int(value) for value in values if float(value).is_integer()]
        # The largest 64-bit integer arrives rounded up, as a float.
        values = [min(value, limits.max) for value in whole if limits.min <= value <= float(limits.max)]
    with np.errstate(over="ignore"):
        return np.array(values, dtype=dtype if dtype.kind in "iuf" else np.float64)
