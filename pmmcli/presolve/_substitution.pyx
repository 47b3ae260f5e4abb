"""The choice of pivots, and their substitution into the other rows."""

import numpy as np

from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, fabs
from libc.stdlib cimport qsort
from libc.string cimport memcmp

from pmmcli.presolve._activity cimport Activity, activity_of, implied_range

cdef double THRESHOLD = 0.01  # of the largest entry of its row or of its column, that a pivot has at least
cdef double WIDEST = 1e6  # the ratio of a row's entries, beyond which its variable is kept
cdef double CANCELLED = 1e-13  # of its terms: a smaller sum is zero
cdef double TIE = 1e-9  # of equal fills, the shorter column wins, which leaves more rows free for other pivots
cdef enum:
    MOST_FILL = 4  # entries, that one pivot may add
    LONGEST = MOST_FILL + 4  # a longer column adds more than that, unless the row has only two entries
    FEW_NEW = 8  # entries, that are sorted in by insertion
cdef enum:  # the use of a column
    FROZEN = 0
    OPEN = 1
    CHOSEN = 2


def pivots(statistics, usable, const Py_ssize_t[::1] term_entries):
    """The rows and the entries of pivots, of which no row holds another's column, and the limits of each slack.

    A pivot lies in an equality, or in the only row that stops its variable from getting cheaper, which is then tight;
    or its variable is an epigraph: free, with a cost, and held by two rows alone.
    """
    problem = statistics.problem
    cdef const int[::1] indptr = statistics.A.indptr, indices = statistics.A.indices
    cdef const int[::1] entries = statistics.columns.entries, down = statistics.columns.down_locks, up = statistics.columns.up_locks
    cdef const double[::1] data = statistics.A.data, largest = statistics.columns.largest
    cdef const double[:] c = problem.c
    cdef const double[::1] lb = np.ascontiguousarray(problem.lb), ub = np.ascontiguousarray(problem.ub)
    cdef const double[:] lower = problem.row_lower, upper = problem.row_upper
    cdef unsigned char[::1] use = usable.astype(np.uint8)
    found = np.empty((2, lower.shape[0]), np.intp)
    slacks = np.empty((2, lower.shape[0]))
    cdef Py_ssize_t[:, ::1] place = found
    cdef double[:, ::1] slack = slacks
    cdef Py_ssize_t i, j, p, length, others, best, count = 0
    cdef double a, peak, low, high, fill, least_fill, push, limit, least, most
    cdef Activity activity
    cdef bint is_tight, best_is_tight = False, is_epigraph, vanishes
    for i in range(lower.shape[0]):
        low, high = lower[i], upper[i]
        length = indptr[i + 1] - indptr[i]
        if length < 2 or not (low == high or (low == -INFINITY) != (high == INFINITY)):
            continue
        activity.unbounded_below = -1  # until it is needed
        best = -1
        least_fill = INFINITY
        peak = -1
        for p in range(indptr[i], indptr[i + 1]):
            j = indices[p]
            if use[j] == CHOSEN:
                best = -1
                break
            if use[j] == FROZEN or (entries[j] > LONGEST and length > 2):
                continue
            a = data[p]
            others = entries[j] + term_entries[j] - 1
            fill = (length - 1.0) * (others - 1) - others - 1
            if fill > MOST_FILL and not (entries[j] == 1 and others == 2):
                continue
            fill += TIE * others
            if fill >= least_fill:
                continue
            is_tight = low == high
            is_epigraph = False
            if not is_tight:
                push = -1 if (a > 0) == (high == INFINITY) else 1  # the direction in which this row locks it
                if term_entries[j] or push * c[j] > 0 or (ub[j] < INFINITY if push > 0 else lb[j] > -INFINITY):
                    continue
                is_tight = (up[j] if push > 0 else down[j]) == 1
                is_epigraph = others == 1 and c[j] != 0 and up[j] + down[j] == 2 and lb[j] == -ub[j]
                if not (is_tight or is_epigraph):
                    continue
            if peak < 0:
                peak = peak_of(&data[indptr[i]], length)
            if fabs(a) < THRESHOLD * min(peak, largest[j]) or a == 0 or (WIDEST * fabs(a) < peak and others != 1):
                continue
            vanishes = lb[j] == -INFINITY and ub[j] == INFINITY
            if not vanishes and is_tight:
                if activity.unbounded_below < 0:
                    activity = activity_of(&indices[indptr[i]], &data[indptr[i]], length, &lb[0], &ub[0])
                limit = low if low > -INFINITY else high
                least, most = implied_range(activity, a, limit, limit, lb[j], ub[j])
                vanishes = length == 2 or (lb[j] <= least and most <= ub[j])
            if vanishes or (others == 0 and c[j] == 0):
                best = p
                best_is_tight = is_tight
                least_fill = fill + (0 if vanishes else 2 * length)
        if best >= 0:
            place[0, count] = i
            place[1, count] = best
            slack[0, count] = high if best_is_tight and low == -INFINITY else low
            slack[1, count] = low if best_is_tight and high == INFINITY else high
            count += 1
            for p in range(indptr[i], indptr[i + 1]):
                use[indices[p]] = FROZEN
            use[indices[best]] = CHOSEN
    return found[:, :count], slacks[:, :count]


cdef double peak_of(const double *data, Py_ssize_t length) noexcept:
    cdef double peak = 0
    cdef Py_ssize_t k
    for k in range(length):
        peak = max(peak, fabs(data[k]))
    return peak


cdef int ascending(const void *first, const void *second) noexcept nogil:
    return (<const int *> first)[0] - (<const int *> second)[0]


cdef struct Row:
    const int *columns
    const double *values
    Py_ssize_t length


def substituted(M, const Py_ssize_t[::1] rows, S, const int[::1] pivot_of, const double[::1] inverses,
                const double[::1] slacks, const Py_ssize_t[::1] pivot_rows=None):
    """These rows of M, as CSR arrays, after each variable j with k = pivot_of[j] >= 0 has been replaced by

        x_j = inverses[k] (slacks[k] s_j - the rest of row k of S).

    The slack s_j takes the column of x_j. A pivot is left out of its own row.
    """
    cdef const int[::1] indptr = M.indptr, indices = M.indices, S_indptr = S.indptr, S_indices = S.indices
    cdef const double[::1] data = M.data, S_data = S.data
    cdef Py_ssize_t m = rows.shape[0], room = 1, r, i, j, k, p, q, start, own, end = 0
    cdef int[::1] found = np.zeros(m, np.int32), last = np.empty(m, np.int32)  # how many pivots, and where the last is
    for r in range(m):
        i = rows[r]
        room += indptr[i + 1] - indptr[i]
        for p in range(indptr[i], indptr[i + 1]):
            if (k := pivot_of[indices[p]]) >= 0 and (pivot_rows is None or pivot_rows[k] != i):
                room += S_indptr[k + 1] - S_indptr[k]
                found[r] += 1
                last[r] = p
    starts = np.zeros(m + 1, np.int32)
    places = np.empty(room, np.int32)
    values = np.empty(room)
    cdef int[::1] new_indptr = starts, column = places, seen_in = np.full(M.shape[1], -1, np.int32)
    cdef double[::1] value = values, total = np.empty(M.shape[1])
    cdef double factor
    cdef Row row, other
    for r in range(m):
        i = rows[r]
        start = end
        if found[r] == 1:
            j = indices[last[r]]
            k = pivot_of[j]
            factor = data[last[r]] * inverses[k]
            row = Row(&indices[indptr[i]], &data[indptr[i]], indptr[i + 1] - indptr[i])
            other = Row(&S_indices[S_indptr[k]], &S_data[S_indptr[k]], S_indptr[k + 1] - S_indptr[k])
            end += merge(row, other, -factor, j, factor * slacks[k], &column[end], &value[end])
        else:
            for p in range(indptr[i], indptr[i + 1]):
                column[end] = indices[p]
                value[end] = data[p]
                end += pivot_of[indices[p]] < 0
        if found[r] > 1:
            own = end
            for q in range(start, own):
                seen_in[column[q]] = i
                total[column[q]] = value[q]
            for p in range(indptr[i], indptr[i + 1]):
                k = pivot_of[indices[p]]
                for q in range(S_indptr[k] if k >= 0 else 0, S_indptr[k + 1] if k >= 0 else 0):
                    j = S_indices[q]
                    if seen_in[j] != i:
                        seen_in[j] = i
                        total[j] = 0
                        column[end] = j
                        end += 1
                    factor = slacks[k] if j == indices[p] else -S_data[q]
                    total[j] = sum_of(total[j], data[p] * inverses[k] * factor)
            sort(&column[start], end - start, own - start)
            own = start
            for q in range(start, end):
                column[own] = column[q]
                value[own] = total[column[q]]
                own += value[own] != 0
            end = own
        new_indptr[r + 1] = end
    return starts, places[:end], values[:end]


cdef Py_ssize_t merge(Row row, Row other, double factor, int pivot, double slack, int *columns,
                      double *values) noexcept:
    """Writes row + factor other, with `slack` in the column `pivot` and without zeros. Returns its length."""
    cdef Py_ssize_t p = 0, q, end = 0
    cdef double entry
    cdef int j
    if row.length == other.length and not memcmp(row.columns, other.columns, row.length * sizeof(int)):
        for q in range(row.length):  # the two sides of an epigraph
            entry = slack if row.columns[q] == pivot else sum_of(row.values[q], factor * other.values[q])
            columns[end] = row.columns[q]
            values[end] = entry
            end += entry != 0
        return end
    for q in range(other.length + 1):
        j = other.columns[q] if q < other.length else INT_MAX
        while p < row.length and row.columns[p] < j:
            columns[end] = row.columns[p]
            values[end] = row.values[p]
            end += 1
            p += 1
        if q == other.length:
            return end
        entry = factor * other.values[q]
        if p < row.length and row.columns[p] == j:
            entry = slack if j == pivot else sum_of(row.values[p], entry)
            p += 1
        columns[end] = j
        values[end] = entry
        end += entry != 0


cdef inline double sum_of(double first, double second) noexcept:
    return first + second if fabs(first + second) > CANCELLED * fabs(second) else 0


cdef void sort(int *columns, Py_ssize_t size, Py_ssize_t first_part) noexcept:
    """By insertion if either part is short; the first is sorted, and the second mostly is."""
    cdef Py_ssize_t k, place
    cdef int column
    cdef bint second_is_sorted = True
    for k in range(first_part + 1, size):
        second_is_sorted &= columns[k - 1] < columns[k]
    if size - first_part > FEW_NEW and not (first_part <= FEW_NEW and second_is_sorted):
        qsort(columns, size, sizeof(int), ascending)
        return
    for k in range(first_part, size):
        column = columns[k]
        place = k
        while place and columns[place - 1] > column:
            columns[place] = columns[place - 1]
            place -= 1
        columns[place] = column
