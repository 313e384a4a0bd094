# Exact nonnegative least squares for one pixel: min x G x / 2 - f x over x >= 0, with G scaled to a unit
# diagonal. At low rank, pixels share few active sets, so each set's solution operator is tabulated when first
# met, and block pivoting needs one small product a step. Lawson and Hanson's method serves at higher rank, and
# wherever pivoting cycles or meets an ill-conditioned set.

cdef enum:
    TABLE_VECTORS = 3
    TABLE_RANK = TABLE_VECTORS * LANES
    PIVOT_STEPS = 10
    UNSEEN = 0
    ILL_CONDITIONED = -1

cdef double DEPENDENT = 1e-14  # an atom's squared distance from a span, below which it adds nothing to it
cdef double MAX_INVERSE = 1e7  # a tabulated inverse may lose this many times the rounding error
cdef double ROUNDING = 1e-14  # of a gradient, relative to the largest target


cdef struct Problem:
    Py_ssize_t rank
    Py_ssize_t width  # the rank, padded to whole vectors
    double scale[MAX_RANK]
    double gram[MAX_RANK * MAX_RANK]
    # The table, if any: where[active set] - 1 counts (rank, width) operators into `operators`.
    int32_t* where
    double* operators
    int32_t tabulated
    # The LDL factorisation of the active atoms, in their order of entry. Level i is after i atoms.
    Py_ssize_t size
    Py_ssize_t order[MAX_RANK]
    double inverse_pivots[MAX_RANK]
    double factor[MAX_RANK * MAX_RANK]
    double gradients[(MAX_RANK + 1) * MAX_RANK]
    double distances[(MAX_RANK + 1) * MAX_RANK]


cdef class Workspace:
    """Memory for a Problem, with a table if one is wanted and the rank allows it."""

    cdef Problem problem
    cdef int32_t[::1] where
    cdef double[::1] operators

    def __cinit__(self, Py_ssize_t rank, bint tabulate):
        require(1 <= rank <= MAX_RANK, f"a rank from 1 to {MAX_RANK}")
        self.problem.rank = rank
        self.problem.width = round_up(rank, LANES)
        if tabulate and rank <= TABLE_RANK:
            self.where = np.empty(1 << rank, dtype=np.int32)
            self.operators = np.empty((rank * self.problem.width) << rank)
            self.problem.where = &self.where[0]
            self.problem.operators = &self.operators[0]


cdef inline uint64_t bit(Py_ssize_t k) noexcept nogil:
    return (<uint64_t>1) << k


cdef inline void set_gram(Problem* p, const double* gram) noexcept nogil:
    cdef Py_ssize_t i, j, rank = p.rank
    for i in range(rank):
        p.scale[i] = 1 / sqrt(gram[i * rank + i]) if gram[i * rank + i] > 0 else 0
    for i in range(rank):
        for j in range(rank):
            p.gram[i * p.width + j] = gram[i * rank + j] * p.scale[i] * p.scale[j]
        p.gram[i * p.width + i] = 1
    if p.where != NULL:
        memset(p.where, UNSEEN, sizeof(int32_t) << rank)
        p.tabulated = 0


cdef inline bint sweep(double* matrix, Py_ssize_t size, Py_ssize_t width, Py_ssize_t k) noexcept nogil:
    """Sweeping a set of indices of a symmetric matrix leaves minus the inverse in their block."""
    cdef double pivot = matrix[k * width + k], multiple
    cdef Py_ssize_t i, part
    if not pivot * MAX_INVERSE > 1:
        return False
    pivot = 1 / pivot
    for i in range(size):
        if i != k:
            multiple = matrix[i * width + k] * pivot
            for part in range(width // LANES):
                store(
                    matrix + i * width + part * LANES,
                    load(matrix + i * width + part * LANES) - splat(multiple) * load(matrix + k * width + part * LANES),
                )
            matrix[i * width + k] = multiple
    for i in range(size):
        matrix[k * width + i] *= pivot
    matrix[k * width + k] = -pivot
    return True


cdef inline int32_t tabulate(Problem* p, uint64_t active) noexcept nogil:
    """Store T such that f T holds the solution on the active atoms, and the multipliers on the others."""
    cdef Py_ssize_t rank = p.rank, width = p.width, k, j
    cdef double* tableau = p.operators + p.tabulated * rank * width
    cdef double signs[TABLE_RANK]
    memcpy(tableau, p.gram, rank * width * sizeof(double))
    for k in range(rank):
        signs[k] = 1 - 2 * <double>(active >> k & 1)
        if active & bit(k) and not sweep(tableau, rank, width, k):
            return ILL_CONDITIONED
    for k in range(rank):
        if active & bit(k):
            for j in range(rank):
                tableau[k * width + j] *= signs[j]
            if tableau[k * width + k] > MAX_INVERSE:
                return ILL_CONDITIONED
        else:
            memset(tableau + k * width, 0, width * sizeof(double))
            tableau[k * width + k] = -1
    p.tabulated += 1
    return p.tabulated


cdef inline bint pivot_blocks(
    Problem* p, Py_ssize_t width, const double* f, double tolerance, uint64_t active, double* x
) noexcept nogil:
    cdef Py_ssize_t rank = p.rank, k, part, _step
    cdef vec sums[TABLE_VECTORS]
    cdef const double* tableau
    cdef uint64_t wrong
    for _step in range(PIVOT_STEPS):
        if p.where[active] == UNSEEN:
            p.where[active] = tabulate(p, active)
        if p.where[active] == ILL_CONDITIONED:
            return False
        tableau = p.operators + (p.where[active] - 1) * rank * width
        for part in range(width // LANES):
            sums[part] = splat(0)
        for k in range(rank):
            for part in range(width // LANES):
                sums[part] += splat(f[k]) * load(tableau + k * width + part * LANES)
        for part in range(width // LANES):
            store(x + part * LANES, sums[part])
        wrong = 0
        for k in range(width):
            wrong |= (<uint64_t>(x[k] < -tolerance)) << k
        if not wrong:
            for part in range(width // LANES):
                store(x + part * LANES, positive(sums[part]))
            for k in range(width):
                x[k] *= <double><int>(active >> k & 1)
            return True
        active ^= wrong
    return False


cdef inline bint enter(Problem* p, Py_ssize_t atom) noexcept nogil:
    """Extend the factorisation by one atom, unless it lies in the span of the active ones."""
    cdef Py_ssize_t level = p.size, width = p.width, i, part, at
    cdef double* gradient = p.gradients + level * width
    cdef double* distance = p.distances + level * width
    cdef double multiples[MAX_RANK]
    cdef vec row, inverse, step
    if not distance[atom] > DEPENDENT:
        return False
    p.inverse_pivots[level] = 1 / distance[atom]
    inverse = splat(p.inverse_pivots[level])
    step = splat(gradient[atom]) * inverse
    for i in range(level):
        multiples[i] = p.factor[i * width + atom] * p.inverse_pivots[i]
    for part in range(width // LANES):
        at = part * LANES
        row = load(p.gram + atom * width + at)
        for i in range(level):
            row -= splat(multiples[i]) * load(p.factor + i * width + at)
        store(p.factor + level * width + at, row)
        store(gradient + width + at, load(gradient + at) - step * row)
        store(distance + width + at, load(distance + at) - inverse * row * row)
    p.order[level] = atom
    p.size = level + 1
    return True


cdef inline bint back_substitute(const Problem* p, double* z) noexcept nogil:
    """The least-squares solution on the active atoms, in their order. True if it is positive."""
    cdef Py_ssize_t i, j
    cdef double value
    cdef bint feasible = True
    for i in range(p.size - 1, -1, -1):
        value = p.gradients[i * p.width + p.order[i]]
        for j in range(p.size - 1, i, -1):
            value -= p.factor[i * p.width + p.order[j]] * z[j]
        z[i] = value * p.inverse_pivots[i]
        feasible &= z[i] > 0
    return feasible


cdef inline void keep_positive(Problem* p, double* x) noexcept nogil:
    """Refactorise without the active atoms whose x is not positive."""
    cdef Py_ssize_t size = p.size, i, atom
    p.size = 0
    while p.size < size and x[p.order[p.size]] > 0:
        p.size += 1
    for i in range(p.size, size):
        atom = p.order[i]
        if not (x[atom] > 0 and enter(p, atom)):
            x[atom] = 0


cdef inline Py_ssize_t best_entrant(const Problem* p, double tolerance) noexcept nogil:
    """The atom whose entry would lower the error most, or -1 if none would."""
    cdef const double* gradient = p.gradients + p.size * p.width
    cdef const double* distance = p.distances + p.size * p.width
    cdef double gains[MAX_RANK]
    cdef double best = 0
    cdef Py_ssize_t k, part, entrant = -1
    cdef vec slope
    for part in range(p.width // LANES):
        slope = positive(load(gradient + part * LANES) - splat(tolerance))
        store(gains + part * LANES, slope * slope / (positive(load(distance + part * LANES)) + splat(DEPENDENT)))
    for k in range(p.size):
        gains[p.order[k]] = 0
    for k in range(p.rank):
        entrant = k if gains[k] > best else entrant
        best = gains[k] if gains[k] > best else best
    return entrant


cdef inline void step_back(Problem* p, const double* z, double* x) noexcept nogil:
    """Move x towards z until an abundance reaches zero, and let that atom leave."""
    cdef Py_ssize_t i, blocking = 0
    cdef double step = 2, ratio
    for i in range(p.size):
        if not z[i] > 0:
            ratio = x[p.order[i]] / (x[p.order[i]] - z[i])
            if not ratio >= step:
                step, blocking = ratio, i
    for i in range(p.size):
        x[p.order[i]] += step * (z[i] - x[p.order[i]])
    x[p.order[blocking]] = 0
    keep_positive(p, x)


cdef inline void lawson_hanson(
    Problem* p, const double* f, double tolerance, uint64_t guess, double* x
) noexcept nogil:
    cdef double z[MAX_RANK]
    cdef Py_ssize_t k, entrant, _step
    cdef bint feasible
    p.size = 0
    for k in range(p.rank):
        p.gradients[k], p.distances[k], x[k] = f[k], 1, 0
    for k in range(p.rank):
        if guess & bit(k):
            enter(p, k)
    while True:  # shed atoms of the guess until what is left is feasible
        feasible = back_substitute(p, z)
        for k in range(p.size):
            x[p.order[k]] = z[k]
        if feasible:
            break
        keep_positive(p, x)
    for _step in range(16 * p.rank):  # only rounding errors could cycle this long
        entrant = best_entrant(p, tolerance)
        if entrant < 0:
            return
        if not enter(p, entrant):
            p.gradients[p.size * p.width + entrant] = 0
            continue
        while not back_substitute(p, z):
            step_back(p, z, x)
        for k in range(p.size):
            x[p.order[k]] = z[k]


cdef inline double solve(Problem* p, const double* targets, uint64_t guess, double* x) noexcept nogil:
    """Solve into x (MAX_RANK long), from a guess at the active set or 0. Returns the energy explained."""
    cdef double f[MAX_RANK]
    cdef double tolerance = 0, explained = 0
    cdef Py_ssize_t k, rank = p.rank
    cdef uint64_t start
    cdef bint solved = False
    for k in range(rank):
        f[k] = targets[k] * p.scale[k]
        tolerance = max(tolerance, fabs(f[k]))
    tolerance *= ROUNDING
    if p.where != NULL:
        start = guess if guess else bit(rank) - 1
        if p.width == LANES:  # constant widths keep the sums in registers
            solved = pivot_blocks(p, LANES, f, tolerance, start, x)
        elif p.width == 2 * LANES:
            solved = pivot_blocks(p, 2 * LANES, f, tolerance, start, x)
        else:
            solved = pivot_blocks(p, 3 * LANES, f, tolerance, start, x)
    if not solved:
        lawson_hanson(p, f, tolerance, guess, x)
    for k in range(rank):
        explained += f[k] * x[k]
        x[k] *= p.scale[k]
    return explained


cdef inline uint64_t support(const double* x, Py_ssize_t rank) noexcept nogil:
    cdef uint64_t active = 0
    cdef Py_ssize_t k
    for k in range(rank):
        active |= (<uint64_t>(x[k] > 0)) << k
    return active
