/* Triangular solves with one panel: a column-major block of L with a unit diagonal, whose rows stand for x[rows].

   Those entries of x are gathered once, and four columns at a time share each pass over them. */

#include <stddef.h>

#include "../_dispatch.h"

BEST_INSTRUCTIONS static void solve_forward(
    const double *panel, int height, int width, const int *rows, double *x, double *restrict y)
{
    const ptrdiff_t stride = height;
    int j = 0;
    if (width == 1) {
        const double known = x[rows[0]];
        for (int i = 1; i < height; i++) x[rows[i]] -= known * panel[i];
        return;
    }
    for (int i = 0; i < height; i++) y[i] = x[rows[i]];
    for (; j + 4 <= width; j += 4) {
        const double *a = panel + j * stride, *b = a + stride, *c = b + stride, *d = c + stride;
        const double p = y[j], q = y[j + 1] -= p * a[j + 1], r = y[j + 2] -= p * a[j + 2] + q * b[j + 2];
        const double s = y[j + 3] -= p * a[j + 3] + q * b[j + 3] + r * c[j + 3];
        _Pragma("GCC unroll 1")
        for (int i = j + 4; i < height; i++) y[i] -= (p * a[i] + q * b[i]) + (r * c[i] + s * d[i]);
    }
    for (; j < width; j++) {
        const double *a = panel + j * stride, p = y[j];
        _Pragma("GCC unroll 1")
        for (int i = j + 1; i < height; i++) y[i] -= p * a[i];
    }
    for (int i = 1; i < height; i++) x[rows[i]] = y[i];
}

BEST_INSTRUCTIONS static void solve_backward(
    const double *panel, int height, int width, const int *rows, double *x, double *restrict y)
{
    const ptrdiff_t stride = height;
    int j = width;
    for (int i = 0; i < height; i++) y[i] = x[rows[i]];
    for (; j >= 4; j -= 4) {
        const double *d = panel + (j - 1) * stride, *c = d - stride, *b = c - stride, *a = b - stride;
        double p = 0, q = 0, r = 0, s = 0;
#pragma omp simd reduction(+ : p, q, r, s)
        for (int i = j; i < height; i++) {
            p += a[i] * y[i];
            q += b[i] * y[i];
            r += c[i] * y[i];
            s += d[i] * y[i];
        }
        y[j - 1] -= s;
        y[j - 2] -= r + c[j - 1] * y[j - 1];
        y[j - 3] -= q + b[j - 1] * y[j - 1] + b[j - 2] * y[j - 2];
        y[j - 4] -= p + a[j - 1] * y[j - 1] + a[j - 2] * y[j - 2] + a[j - 3] * y[j - 3];
    }
    for (; j > 0; j--) {
        const double *a = panel + (j - 1) * stride;
        double p = 0;
#pragma omp simd reduction(+ : p)
        for (int i = j; i < height; i++) p += a[i] * y[i];
        y[j - 1] -= p;
    }
    for (int i = 0; i < width; i++) x[rows[i]] = y[i];
}
