/* The logistic loss w log(1 + exp(-t)). The C library's exp and log1p take one number at a time; these series, on the
   short ranges that the loss needs, are as exact and let the loops vectorise. */

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "../linalg/_dispatch.h"

/* Adding this to a small number rounds it to a whole one, which then stands in the lowest bits. */
static const double ROUNDER = 0x1.8p52;

/* tails = exp(-|t|) = 2^k exp(r), for |r| <= log(2) / 2. The first loop works on whole numbers, in narrower vectors. */
BEST_INSTRUCTIONS static void fill_tails(ptrdiff_t count, const double *t, double *restrict tails)
{
    const double log2_high = 0x1.62e42feep-1, log2_low = 0x1.a39ef35793c76p-33, largest = 708;
    for (ptrdiff_t i = 0; i < count; i++) {
        double shifted = ROUNDER - fabs(t[i]) * M_LOG2E;
        uint64_t bits;
        memcpy(&bits, &shifted, sizeof bits);
        bits = (bits + 1023) << 52;
        memcpy(tails + i, &bits, sizeof bits);
    }
    for (ptrdiff_t i = 0; i < count; i++) {
        double k = (ROUNDER - fabs(t[i]) * M_LOG2E) - ROUNDER, r = -fabs(t[i]) - k * log2_high - k * log2_low, sum = 1;
#pragma GCC unroll 13
        for (int n = 13; n > 0; n--) sum = 1 + sum * (r * (1.0 / n));
        sum *= tails[i];
        tails[i] = fabs(t[i]) > largest ? 0 : sum;
    }
}

/* log(1 + u) = 2 atanh(s), where s = u / (2 + u) is at most 1/3 for u <= 1. */
static inline double log_of_one_plus(double u)
{
    double s = u / (2 + u), sum = 0;
#pragma GCC unroll 17
    for (int n = 33; n > 0; n -= 2) sum = 1.0 / n + sum * (s * s);
    return 2 * s * sum;
}

BEST_INSTRUCTIONS static void fill_values(ptrdiff_t count, const double *t, const double *w, double *restrict values)
{
    fill_tails(count, t, values);
    for (ptrdiff_t i = 0; i < count; i++) values[i] = w[i] * (log_of_one_plus(values[i]) + (t[i] < 0 ? -t[i] : 0));
}

BEST_INSTRUCTIONS static void fill_derivatives(
    ptrdiff_t count, const double *t, const double *w, double *restrict slopes, double *restrict curvatures)
{
    fill_tails(count, t, slopes);
    for (ptrdiff_t i = 0; i < count; i++) {
        double small = slopes[i], large = 1 / (1 + small);
        slopes[i] = -w[i] * large * (t[i] > 0 ? small : 1);
        curvatures[i] = w[i] * large * large * small;
    }
}
