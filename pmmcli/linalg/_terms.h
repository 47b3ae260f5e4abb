/* Products of a dense matrix in C order, each with the magnitude of its terms. */

#include <math.h>
#include <stddef.h>

#include "_dispatch.h"

/* value = Mx and size = |M||x| */
BEST_INSTRUCTIONS static void row_terms(
    const double *M, ptrdiff_t m, ptrdiff_t n, const double *x, double *restrict value, double *restrict size)
{
    for (ptrdiff_t i = 0; i < m; i++, M += n) {
        double sum = 0, magnitude = 0;
#pragma omp simd reduction(+ : sum, magnitude)
        for (ptrdiff_t j = 0; j < n; j++) {
            sum += M[j] * x[j];
            magnitude += fabs(M[j] * x[j]);
        }
        value[i] = sum;
        size[i] = magnitude;
    }
}

/* value += M'y and size += |M|'|y|, from four rows at a time. Rows where y is 0 are not read. */
BEST_INSTRUCTIONS static void column_terms(
    const double *M, ptrdiff_t m, ptrdiff_t n, const double *y, double *restrict value, double *restrict size)
{
    for (ptrdiff_t i = 0; i < m;) {
        const double *row[4] = {M, M, M, M};
        double factor[4] = {0, 0, 0, 0};
        int found = 0;
        for (; found < 4 && i < m; i++)
            if (y[i] != 0) {
                row[found] = M + i * n;
                factor[found++] = y[i];
            }
#pragma omp simd
        for (ptrdiff_t j = 0; j < (found ? n : 0); j++) {
            double a = factor[0] * row[0][j], b = factor[1] * row[1][j];
            double c = factor[2] * row[2][j], d = factor[3] * row[3][j];
            value[j] += (a + b) + (c + d);
            size[j] += (fabs(a) + fabs(b)) + (fabs(c) + fabs(d));
        }
    }
}
