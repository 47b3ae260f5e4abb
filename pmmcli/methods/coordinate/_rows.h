/* One row of a CSR matrix with n columns: `count` entries a, in the columns `at`. A full row needs no indices. */

#include "../../linalg/_dispatch.h"

enum { LINE = 64, PREFETCHED = 64 }; /* bytes of a cache line; entries, beyond which the processor follows by itself */

BEST_INSTRUCTIONS static double full_dot(const double *a, const double *x, int n)
{
    double sum = 0;
#pragma omp simd reduction(+ : sum) simdlen(16)
    for (int j = 0; j < n; j++) sum += a[j] * x[j];
    return sum;
}

BEST_INSTRUCTIONS static void full_add(double factor, const double *a, double *restrict x, int n)
{
    for (int j = 0; j < n; j++) x[j] += factor * a[j];
}

static inline double row_dot(const double *a, const int *at, int count, const double *x, int n)
{
    if (count == n) return full_dot(a, x, n);
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int p = 0; p < count; p++) sum += a[p] * x[at[p]];
    return sum;
}

static inline void row_add(double factor, const double *a, const int *at, int count, double *restrict x, int n)
{
    if (count == n)
        full_add(factor, a, x, n);
    else
        for (int p = 0; p < count; p++) x[at[p]] += factor * a[p];
}

static inline double clipped(double value, double lo, double hi)
{
    value = value > lo ? value : lo;
    return value < hi ? value : hi;
}

/* The rows of `limits` are D, lb and ub. */
static inline double minimiser(double g, const double *limits, int n, int j)
{
    return clipped(clipped(g, -limits[j], limits[j]) - g, limits[n + j], limits[2 * n + j]);
}

BEST_INSTRUCTIONS static void full_follow(
    double factor, const double *a, double *restrict g, double *restrict x, const double *limits, int n)
{
    for (int j = 0; j < n; j++) x[j] = minimiser(g[j] += factor * a[j], limits, n, j);
}

/* Adds to g, and keeps x at the minimiser of g x + x^2 / 2 + D |x| within its bounds. */
static inline void row_follow(
    double factor, const double *a, const int *at, int count, double *g, double *x, const double *limits, int n)
{
    if (count == n)
        full_follow(factor, a, g, x, limits, n);
    else
        for (int p = 0; p < count; p++) x[at[p]] = minimiser(g[at[p]] += factor * a[p], limits, n, at[p]);
}

static inline void prefetch(const void *place) { __builtin_prefetch(place); }

static inline void prefetch_row(const double *a, const int *at, int count)
{
    count = count < PREFETCHED ? count : PREFETCHED;
    for (int p = 0; p < count; p += LINE / sizeof *a) prefetch(a + p);
    for (int p = 0; p < count; p += LINE / sizeof *at) prefetch(at + p);
    prefetch(a + count - 1);
    prefetch(at + count - 1);
}
