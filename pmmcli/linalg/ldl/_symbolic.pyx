"""Symbolic analysis for LDL': the elimination tree, column counts, relaxed supernodes and their structure.

A graph is the CSR pattern of a symmetric matrix without its diagonal. `order[k]` is the node that is eliminated k-th.
"""

import numpy as np

cdef enum:
    WIDTH = 96  # wider supernodes are cut into panels, which stay in the cache and let threads overlap
    VAST = 2000  # the width from which there are enough panels for twice as wide ones


def _inverse(order):
    position = np.empty(len(order), np.int32)
    position[order] = np.arange(len(order), dtype=np.int32)
    return position


def _postorder(const int[::1] parent):
    cdef int n = parent.shape[0], j, start = 0
    result = np.empty(n, np.int32)
    cdef int[::1] out = result, size = np.ones(n, np.int32), free = np.empty(n, np.int32)
    for j in range(n):
        if parent[j] >= 0:
            size[parent[j]] += size[j]
    start = n
    for j in range(n - 1, -1, -1):  # each subtree takes the last free places below its parent
        if parent[j] < 0:
            free[j] = start - 1
            start -= size[j]
        else:
            free[j] = free[parent[j]] - 1
            free[parent[j]] -= size[j]
        out[free[j]] = j
    return result


def quotient(const int[::1] indptr, const int[::1] indices, const int[::1] renumbered, int size, Py_ssize_t room):
    """The graph that is left once the nodes with a negative new number are eliminated; no two of those are adjacent."""
    starts = np.zeros(size + 1, np.int32)
    places = np.empty(room + 1, np.int32)
    cdef int[::1] start = starts, place = places, seen = np.full(size, -1, np.int32)
    cdef int i, k, p, q, first, end, row, count = 0
    with nogil:
        for i in range(renumbered.shape[0]):
            row = renumbered[i]
            if row < 0:
                continue
            seen[row] = row
            for p in range(indptr[i], indptr[i + 1]):
                first = p
                end = p + 1
                if renumbered[indices[p]] < 0:
                    first = indptr[indices[p]]
                    end = indptr[indices[p] + 1]
                for q in range(first, end):
                    k = renumbered[indices[q]]
                    if seen[k] != row:
                        seen[k] = row
                        place[count] = k
                        count += 1
            start[row + 1] = count
    return starts, places[:count]


def strongest(const int[::1] indptr, const int[::1] indices, const double[::1] data, int spare):
    """The column of the largest entry of each row; empty rows get new numbers from `spare` on."""
    result = np.empty(indptr.shape[0] - 1, np.int32)
    cdef int[::1] out = result
    cdef int i, p, best
    for i in range(out.shape[0]):
        best = indptr[i]
        for p in range(indptr[i], indptr[i + 1]):
            if abs(data[p]) > abs(data[best]):
                best = p
        out[i] = indices[best] if indptr[i] < indptr[i + 1] else spare
        spare += indptr[i] == indptr[i + 1]
    return result


def merged(const int[::1] indptr, const int[::1] indices, const int[::1] group, const int[::1] members):
    """The graph of the groups. `members` lists the nodes group by group, and no group is empty."""
    cdef int size = group[members[members.shape[0] - 1]] + 1, k, p, own, other, count = 0
    starts = np.zeros(size + 1, np.int32)
    places = np.empty(indices.shape[0], np.int32)
    cdef int[::1] start = starts, place = places, seen = np.full(size, -1, np.int32)
    with nogil:
        for k in range(members.shape[0]):
            own = group[members[k]]
            seen[own] = own
            for p in range(indptr[members[k]], indptr[members[k] + 1]):
                other = group[indices[p]]
                if seen[other] != own:
                    seen[other] = own
                    place[count] = other
                    count += 1
            start[own + 1] = count
    return starts, places[:count].copy()


def elimination_tree(const int[::1] indptr, const int[::1] indices, order):
    """`order` as a postorder of its tree, the parent of each column, and the entries in each column of L."""
    cdef int n = len(order), i, j, k, p, above
    cdef int[::1] node = order, position = _inverse(order), ancestor = np.full(n, -1, np.int32)
    tree = np.full(n, -1, np.int32)
    cdef int[::1] parent = tree
    with nogil:
        for k in range(n):
            for p in range(indptr[node[k]], indptr[node[k] + 1]):
                i = position[indices[p]]
                while 0 <= i < k:
                    above = ancestor[i]
                    ancestor[i] = k
                    if above < 0:
                        parent[i] = k
                    i = above
    post = _postorder(parent)
    order = order[post]
    tree = np.append(_inverse(post), np.int32(-1))[tree[post]]
    return order, tree, _column_counts(indptr, indices, order, tree)


def _column_counts(const int[::1] indptr, const int[::1] indices, order, const int[::1] parent):
    """Row i of L is a subtree. Adding 1 at its nodes in A, and -1 where two successive ones meet and above i, makes
    the sum over any subtree count the rows that reach its root (Gilbert, Ng and Peyton)."""
    cdef int n = len(order), i, j, p, meet, step
    counts = np.zeros(n, np.int32)
    cdef int[::1] count = counts, node = order, position = _inverse(order)
    cdef int[::1] previous = np.full(n, -1, np.int32), group = np.arange(n, dtype=np.int32)
    with nogil:
        for j in range(n):
            count[j] += previous[j] < 0
            for p in range(indptr[node[j]], indptr[node[j] + 1]):
                i = position[indices[p]]
                if i > j:
                    count[j] += 1
                    meet = previous[i]
                    previous[i] = j
                    if meet >= 0:
                        while group[meet] != meet:
                            step = group[group[meet]]
                            group[meet] = step
                            meet = step
                        count[meet] -= 1
            if parent[j] >= 0:
                group[j] = parent[j]
                count[parent[j]] += count[j] - 1
    return counts


cdef inline bint _worth_merging(double width, double height, double entries) noexcept nogil:
    cdef double stored = width * height - width * (width - 1) / 2
    cdef double zeros = 1 - entries / stored
    return zeros <= (0.25 if width <= 8 and height > 12 else 0.15 if width <= 32 else 0.04)


cdef double SIBLING_SHARE = 0.6  # of its parent's entries, that a column needs to share a panel with its siblings
cdef double SIBLING_WIDTH = 0.3  # of such a panel, over its height, since its triangle holds zeros
cdef double MOST_SIBLINGS = 24


def supernodes(order, const int[::1] parent, const int[::1] count, const int[::1] branch):
    """Merges columns with parents or siblings of their branch while few zeros are stored.

    Returns the order and each panel's start.
    """
    cdef int n = parent.shape[0], j, above, panels = 0, k, pieces, done = 0
    cdef bint fits
    tops = np.arange(n, dtype=np.int32)
    widths = np.ones(n, np.int32)
    cdef int[::1] top = tops, width = widths
    cdef double[::1] entries = np.array(count, float)
    for j in range(n - 1):  # first the chains of columns with one structure
        if parent[j] == j + 1 and count[j] == count[j + 1] + 1 and branch[j] == branch[j + 1]:
            top[j] = j + 1
            width[j + 1] += width[j]
            entries[j + 1] += entries[j]
    cdef int[::1] chain_top = np.arange(n, dtype=np.int32)
    for j in range(n - 2, -1, -1):
        if top[j] != j:
            chain_top[j] = chain_top[j + 1]
    cdef int[::1] sibling = np.full(n, -1, np.int32)  # of each column, the child that others may still join
    for j in range(n):
        if top[j] == j and parent[j] >= 0:
            above = chain_top[parent[j]]
            k = width[j] + width[above]
            # A child must itself fit well: a wide parent would otherwise swallow thousands of short columns.
            fits = branch[j] == branch[above] and 2 * count[j] >= width[above] + count[above] - 1
            if fits and _worth_merging(k, k + count[above] - 1, entries[j] + entries[above]):
                top[j] = above
                width[above] = k
                entries[above] += entries[j]
            elif count[j] >= SIBLING_SHARE * count[parent[j]]:  # such as the rows of dense data, by the thousand
                k = sibling[parent[j]]
                fits = k >= 0 and branch[k] == branch[j]
                if fits and width[k] + width[j] <= min(MOST_SIBLINGS, SIBLING_WIDTH * count[j]):
                    top[k] = j
                    width[j] += width[k]
                sibling[parent[j]] = j
    for j in range(n - 1, -1, -1):
        top[j] = top[top[j]]
    starts = np.zeros(n + 1, np.int32)
    cdef int[::1] start = starts
    for j in range(n):
        if top[j] == j:
            pieces = 1 + (width[j] - 1) // (WIDTH if width[j] < VAST else 2 * WIDTH)
            for k in range(pieces):
                panels += 1
                start[panels] = done + <long long> width[j] * (k + 1) // pieces
            done += width[j]
    return order[tops.argsort(kind="stable")], starts[: panels + 1]


def _panel_of_columns(const int[::1] start):
    result = np.empty(start[start.shape[0] - 1], np.int32)
    cdef int[::1] panel = result
    cdef int s
    for s in range(start.shape[0] - 1):
        panel[start[s] : start[s + 1]] = s
    return result


def _panels_of_rows(const int[::1] pointer, const int[::1] place, const int[::1] panel, int first):
    """As CSR, the panel of each entry of a lower triangle from the column `first` on."""
    cdef int n = panel.shape[0], j, p
    starts = np.zeros(n + 2, np.int32)
    panels = np.empty(pointer[n] - pointer[first], np.int32)
    cdef int[::1] cursor = starts, out = panels
    for p in range(pointer[first], pointer[n]):
        cursor[place[p] + 2] += 1
    for j in range(first, n):
        cursor[j + 2] += cursor[j + 1]
    for j in range(first, n):
        for p in range(pointer[j], pointer[j + 1]):
            out[cursor[place[p] + 1]] = panel[j]
            cursor[place[p] + 1] += 1
    return starts, panels


def structure(pointer, place, const int[::1] start):
    """The sorted rows of each panel, its own columns first, and its parent; from a strict lower triangle by columns."""
    cdef int panels = start.shape[0] - 1, i, s, p, sweep
    cdef int[::1] panel = _panel_of_columns(start), seen = np.empty(panels, np.int32), indptr, touched, rows = None
    indptr, touched = _panels_of_rows(pointer, place, panel, start[0])
    tree = np.empty(panels, np.int32)
    offsets = np.zeros(panels + 2, np.intp)
    cdef int[::1] parent = tree
    cdef Py_ssize_t[::1] cursor = offsets[2:]
    parent[:] = -1
    for sweep in range(2):  # count, then fill
        seen[:] = -1
        with nogil:
            for i in range(start[0], start[panels]):
                seen[panel[i]] = i
                if sweep:
                    rows[cursor[panel[i]]] = i
                cursor[panel[i]] += 1
                for p in range(indptr[i], indptr[i + 1]):
                    s = touched[p]
                    while seen[s] != i:
                        seen[s] = i
                        if sweep:
                            rows[cursor[s]] = i
                        cursor[s] += 1
                        if parent[s] < 0:
                            parent[s] = panel[i]
                        s = parent[s]
        if not sweep:
            offsets = offsets.cumsum()
            rows = np.empty(offsets[panels + 1], np.int32)
            cursor = offsets[1:]
    return offsets[: panels + 1], rows, tree


def updates(const int[::1] start, const Py_ssize_t[::1] offset, const int[::1] rows):
    """For each panel, the earlier ones that update it, each with the range of its rows that are the panel's columns."""
    cdef int panels = start.shape[0] - 1, source, target, first, last, height, sweep
    cdef int[::1] panel = _panel_of_columns(start)
    cdef int[:, ::1] out = np.empty((0, 3), np.int32)
    pointers = np.zeros(panels + 1, np.intp)
    cdef Py_ssize_t[::1] cursor = pointers[1:]
    for sweep in range(2):
        for source in range(panels):
            first = start[source + 1] - start[source]
            height = offset[source + 1] - offset[source]
            while first < height:
                target = panel[rows[offset[source] + first]]
                last = first + 1
                while last < height and rows[offset[source] + last] < start[target + 1]:
                    last += 1
                if sweep:
                    out[cursor[target], 0] = source
                    out[cursor[target], 1] = first
                    out[cursor[target], 2] = last
                cursor[target] += 1
                first = last
        if not sweep:
            pointers = pointers.cumsum()
            out = np.empty((pointers[panels], 3), np.int32)
            cursor = pointers.copy()
    return pointers, out


def subtree_totals(const int[::1] parent, work):
    """The sum of `work` over the subtree of each node."""
    totals = np.array(work, float)
    cdef double[::1] total = totals
    cdef Py_ssize_t s
    for s in range(parent.shape[0]):
        if parent[s] >= 0:
            total[parent[s]] += total[s]
    return totals
