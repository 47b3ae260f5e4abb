"""How local the rows of a sparse matrix M are, measured by the front of a factor of M'M.

The rows are assembled one by one, and a column is in the front from its first row to its last. So a dense column
adds only 1 to it. A dense row stays in a border, and adds 1 too.
"""

import numpy as np

cdef double DENSE = 10  # a row is dense with more entries than this times the root of the columns
cdef int HUB = 50  # a search does not pass through a column with more rows
cdef int NARROW = 50  # a front of up to so many columns is not worth a search
cdef int SHORT = 12  # with fewer entries a row, a search costs less than a step of any method


def front(M):
    """The widest front: in the order of the columns, or in that of a breadth-first search if that is narrower."""
    cdef int longest = int(DENSE * M.shape[1] ** 0.5)
    widest = _widest(M.indptr, M.indices, np.arange(M.shape[1], dtype=np.int32), longest)
    if widest > NARROW and M.nnz < SHORT * M.shape[0]:
        ranks = _breadth_first(M.indptr, M.indices, M.T.indptr, M.T.indices, longest)
        widest = min(widest, _widest(M.indptr, M.indices, ranks, longest))
    return min(widest + np.count_nonzero(M.row_lengths > longest), *M.shape)


cdef int _widest(const int[::1] indptr, const int[::1] indices, const int[::1] rank, int longest):
    """Each row is assembled at the rank of its rarest column."""
    cdef int n = rank.shape[0], i, j, p, least, place = 0
    cdef int[::1] counts = np.zeros(n, np.int32), first = np.full(n, n, np.int32), last = np.full(n, -1, np.int32)
    cdef int[::1] change = np.zeros(n + 1, np.int32)
    with nogil:
        for p in range(indptr[indptr.shape[0] - 1]):
            counts[indices[p]] += 1
        for i in range(indptr.shape[0] - 1):
            if indptr[i + 1] - indptr[i] > longest:
                continue
            least = indptr.shape[0]
            for p in range(indptr[i], indptr[i + 1]):
                if counts[indices[p]] < least:
                    least = counts[indices[p]]
                    place = rank[indices[p]]
            for p in range(indptr[i], indptr[i + 1]):
                j = indices[p]
                first[j] = min(first[j], place)
                last[j] = max(last[j], place)
        for j in range(n):
            if last[j] >= 0:
                change[first[j]] += 1
                change[last[j] + 1] -= 1
    return np.cumsum(change).max()


cdef _breadth_first(
    const int[::1] indptr, const int[::1] indices, const int[::1] starts, const int[::1] rows, int longest
):
    """The rank of each column. `starts` and `rows` are the pattern by columns."""
    cdef int n = starts.shape[0] - 1, root, i, j, p, q, done = 0, found = 0
    ranks = np.full(n, -1, np.int32)
    cdef int[::1] rank = ranks, queue = np.empty(n, np.int32), is_seen = np.zeros(indptr.shape[0], np.int32)
    with nogil:
        for root in range(n):
            if rank[root] < 0:
                rank[root] = found
                queue[found] = root
                found += 1
            while done < found:
                j = queue[done]
                done += 1
                for q in range(starts[j], starts[j + 1] if starts[j + 1] - starts[j] <= HUB else 0):
                    i = rows[q]
                    if is_seen[i] or indptr[i + 1] - indptr[i] > longest:
                        continue
                    is_seen[i] = True
                    for p in range(indptr[i], indptr[i + 1]):
                        if rank[indices[p]] < 0:
                            rank[indices[p]] = found
                            queue[found] = indices[p]
                            found += 1
    return ranks
