# What the exchange search asks of each slot: a model of the error around its atom, and exact trials of others.

cdef enum:
    RACE_STEP = 64  # pixels between looks at whether a candidate has already lost


cdef inline void add_inverse(const Problem* p, uint64_t active, double weight, double* out) noexcept nogil:
    cdef double block[MAX_RANK * MAX_RANK]
    cdef Py_ssize_t atoms[MAX_RANK]
    cdef bint swept[MAX_RANK]
    cdef Py_ssize_t size = 0, width, i, j
    for i in range(p.rank):
        atoms[size] = i
        size += active >> i & 1
    width = round_up(size, LANES)
    memset(block, 0, size * width * sizeof(double))
    for i in range(size):
        for j in range(size):
            block[i * width + j] = p.gram[atoms[i] * p.width + atoms[j]]
    for i in range(size):
        swept[i] = sweep(block, size, width, i)  # an atom in the span of the others is left out
    for i in range(size):
        for j in range(size):
            if swept[i] and swept[j]:
                out[atoms[i] * p.rank + atoms[j]] -= (
                    weight * block[i * width + j] * p.scale[atoms[i]] * p.scale[atoms[j]]
                )


cdef cloned curvature_rows(
    Problem* p, const double* gram, const double* abundances, Py_ssize_t count, Py_ssize_t slot,
    double* weights, double* out,
) noexcept nogil:
    cdef Py_ssize_t row, rank = p.rank
    cdef uint64_t active
    cdef double amount
    set_gram(p, gram)
    for row in range(count):
        amount = abundances[row * rank + slot]
        if weights != NULL:
            weights[support(abundances + row * rank, rank)] += amount * amount
        elif amount > 0:
            add_inverse(p, support(abundances + row * rank, rank), amount * amount, out)
    if weights != NULL:
        for active in range(bit(rank)):
            if weights[active] > 0:
                add_inverse(p, active, weights[active], out)


def curvature(gram, abundances, Py_ssize_t slot):
    cdef const double[:, ::1] g = doubles(gram), x = doubles(abundances)
    cdef Py_ssize_t rank = x.shape[1]
    require(gram.shape == (rank, rank) and 0 <= slot < rank, "a Gram matrix and a slot of one rank")
    cdef Workspace space = Workspace(rank, False)
    cdef double[::1] by_set
    cdef double* weights = NULL
    if rank <= TABLE_RANK:
        by_set = np.zeros(1 << rank)
        weights = &by_set[0]
    result = np.zeros((rank, rank))
    cdef double[:, ::1] out = result
    with nogil:
        curvature_rows(&space.problem, &g[0, 0], &x[0, 0], x.shape[0], slot, weights, &out[0, 0])
    return result


cdef struct Trial:
    Py_ssize_t count
    Py_ssize_t slot
    const double* targets  # (count, rank), of the atoms in place
    const double* abundances
    uint64_t* supports  # (count,)
    double* explained
    double margin
    const Py_ssize_t* misfits
    Py_ssize_t misfit_count


cdef inline double pixel_loss(
    Problem* p, const Trial* trial, const double* gram, const double* column, Py_ssize_t row
) noexcept nogil:
    cdef double f[MAX_RANK]
    cdef double x[MAX_RANK]
    cdef Py_ssize_t rank = p.rank, slot = trial.slot, k
    cdef double slope = column[row]
    if not trial.supports[row] & bit(slot):
        for k in range(rank):
            slope -= gram[slot * rank + k] * trial.abundances[row * rank + k]
        if slope <= 0:  # the pixel uses neither the old atom nor the new one
            return 0
    for k in range(rank):
        f[k] = trial.targets[row * rank + k]
    f[slot] = column[row]
    return trial.explained[row] - solve(p, f, trial.supports[row] | bit(slot), x)


cdef inline double try_swap(Problem* p, const Trial* trial, const double* gram, const double* column) noexcept nogil:
    cdef Py_ssize_t step, row
    cdef double change = 0, spread = 0, credit = 0, loss
    set_gram(p, gram)
    for step in range(-trial.misfit_count, trial.count):  # one loop, so that the solver is inlined once
        row = step if step >= 0 else trial.misfits[-1 - step]
        if step > 0 and step % RACE_STEP == 0:
            if (change - trial.margin * sqrt(spread)) * trial.count > credit * step:
                return change * trial.count / step
        loss = pixel_loss(p, trial, gram, column, row)
        if step < 0:
            credit += max(-loss, 0.0)
        else:
            change += loss
            spread += loss * loss
    return change


cdef cloned try_swaps(
    Problem* p, Trial* trial, double* gram, const double* cosines, const double* columns, Py_ssize_t candidates,
    double* out,
) noexcept nogil:
    cdef Py_ssize_t rank = p.rank, slot = trial.slot, row, k, candidate
    for row in range(trial.count):
        trial.supports[row] = support(trial.abundances + row * rank, rank)
        trial.explained[row] = 0
        for k in range(rank):
            trial.explained[row] += trial.abundances[row * rank + k] * trial.targets[row * rank + k]
    for candidate in range(candidates):
        for k in range(rank):
            if k != slot:
                gram[slot * rank + k] = gram[k * rank + slot] = cosines[candidate * rank + k]
        out[candidate] = try_swap(p, trial, gram, columns + candidate * trial.count)


def swap_changes(gram, targets, abundances, Py_ssize_t slot, cosines, columns, double margin, misfits):
    cdef double[:, ::1] g = np.array(gram, dtype=np.float64, order="C")
    cdef const double[:, ::1] f = doubles(targets), x = doubles(abundances), rows = doubles(cosines)
    cdef const double[:, ::1] candidate_targets = doubles(columns)
    cdef Py_ssize_t count = f.shape[0], rank = f.shape[1], candidates = rows.shape[0], row
    require(gram.shape == (rank, rank) and rows.shape[1] == rank and 0 <= slot < rank, "one rank")
    require(abundances.shape == targets.shape and columns.shape == (candidates, count), "one set of pixels")
    cdef Workspace space = Workspace(rank, True)
    cdef uint64_t[::1] supports = np.empty(count, dtype=np.uint64)
    result = np.empty(candidates)
    cdef double[::1] explained = np.empty(count), out = result
    cdef const Py_ssize_t[::1] worst = np.ascontiguousarray(misfits, dtype=np.intp)
    for row in range(worst.shape[0]):
        require(0 <= worst[row] < count, "misfits among the pixels")
    cdef Trial trial = Trial(
        count, slot, &f[0, 0], &x[0, 0], &supports[0], &explained[0], margin, &worst[0], worst.shape[0]
    )
    with nogil:
        try_swaps(&space.problem, &trial, &g[0, 0], &rows[0, 0], &candidate_targets[0, 0], candidates, &out[0])
    return result
