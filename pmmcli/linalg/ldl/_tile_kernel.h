/* The body of `subtract_tiles`, under the name KERNEL, for vectors of LANES numbers. A tile is two vectors tall. */

static void KERNEL(
    double *restrict target, ptrdiff_t target_stride, const int *restrict place,
    const double *L, ptrdiff_t stride, const double *d, int rows, int columns, int depth, double *scratch)
{
    typedef double vector __attribute__((vector_size(LANES * sizeof(double)), aligned(sizeof(double)), may_alias));
    vector *left = (vector *) (scratch + -(uintptr_t) scratch / sizeof(double) % LANES);
    quad *right = (quad *) (left + 2 * depth);
    const int fetches = 1 + depth * WIDE / columns;
    ROLLED for (int k = 0; k < depth; k++)
        ROLLED for (int j = 0; j < columns; j += WIDE)
            right[j / WIDE * depth + k] = *(const quad *) (L + j + k * stride) * d[k];

    for (int i = 0; i < rows; i += 2 * LANES) {
        int fetched = 0;
        ROLLED for (int k = 0; k < depth; k++)
            for (int half = 0; half < 2; half++)
                left[2 * k + half] = ((const vector *) (L + i + k * stride))[half];

        for (int j = 0; j < columns && j < i + 2 * LANES; j += WIDE) {
            const double *factors = (const double *) right + j * depth;
            ROLLED for (int n = MIN(fetches, depth - fetched); n > 0; n--, fetched++)  /* the next rows, bit by bit */
                for (int half = 0; half < 2; half++)
                    __builtin_prefetch(L + i + fetched * stride + (3 + half) * LANES - 1);
            vector sum[2][WIDE];
            for (int c = 0; c < WIDE; c++)
                for (int half = 0; half < 2; half++)
                    sum[half][c] = left[half] * factors[c];
            ROLLED for (int k = 1; k < depth; k++)  /* unrolled, the sums would spill from the registers */
                for (int c = 0; c < WIDE; c++)
                    for (int half = 0; half < 2; half++)
                        sum[half][c] += left[2 * k + half] * factors[k * WIDE + c];

            double *column[WIDE];
            for (int c = 0; c < WIDE; c++)
                column[c] = j + c < columns ? target + place[j + c] * target_stride : NULL;
            for (int half = 0, first = i; half < 2; half++, first += LANES) {
                if (first + LANES <= rows && place[first + LANES - 1] - place[first] == LANES - 1) {
                    for (int c = 0; c < WIDE; c++)
                        if (column[c]) *(vector *) (column[c] + place[first]) -= sum[half][c];
                    continue;
                }
                ROLLED for (int r = 0; r < MIN(LANES, rows - first); r++)
                    for (int c = 0; c < WIDE; c++)
                        if (column[c]) column[c][place[first + r]] -= ((const double *) &sum[half][c])[r];
            }
        }
    }
}

#undef KERNEL
#undef LANES
