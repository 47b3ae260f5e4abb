/* Triangular solves with one panel: a column-major block of L with a unit diagonal, whose rows stand for x[rows].

   Those entries of x are gathered once into y, and four columns at a time share each pass over them. A pass overhangs
   by up to three numbers, in the panel and in y, so that no loop has a remainder. */

#include <stddef.h>

#include "../_dispatch.h"

enum { AHEAD = 512 };  /* entries of L that are fetched early, since the processor cannot foresee such short columns */

#define AT(entries, i) (*(quad *) ((entries) + (i)))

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
    ROLLED for (int i = 0; i < height; i++) y[i] = x[rows[i]];
    AT(y, height) = (quad) {0};
    for (; j + 4 <= width; j += 4) {
        const double *a = panel + j * stride, *b = a + stride, *c = b + stride, *d = c + stride;
        const double p = y[j], q = y[j + 1] -= p * a[j + 1], r = y[j + 2] -= p * a[j + 2] + q * b[j + 2];
        const double s = y[j + 3] -= p * a[j + 3] + q * b[j + 3] + r * c[j + 3];
        ROLLED for (int i = j + 4; i < height; i += 4) {
            __builtin_prefetch(d + AHEAD + 4 * i);
            __builtin_prefetch(d + AHEAD + 4 * i + 8);
            AT(y, i) -= (p * AT(a, i) + q * AT(b, i)) + (r * AT(c, i) + s * AT(d, i));
        }
    }
    for (; j < width; j++) {
        const double *a = panel + j * stride, p = y[j];
        ROLLED for (int i = j + 1; i < height; i += 4) {
            __builtin_prefetch(a + AHEAD + i);
            AT(y, i) -= p * AT(a, i);
        }
    }
    ROLLED for (int i = 1; i < height; i++) x[rows[i]] = y[i];
}

#define SUM(v) (((v)[0] + (v)[2]) + ((v)[1] + (v)[3]))

BEST_INSTRUCTIONS static void solve_backward(
    const double *panel, int height, int width, const int *rows, double *x, double *restrict y)
{
    const ptrdiff_t stride = height;
    int j = width;
    __builtin_prefetch(rows - AHEAD);
    ROLLED for (int i = 0; i < height; i++) y[i] = x[rows[i]];
    AT(y, height) = (quad) {0};
    for (; j >= 4; j -= 4) {
        const double *d = panel + (j - 1) * stride, *c = d - stride, *b = c - stride, *a = b - stride;
        quad p = {0}, q = {0}, r = {0}, s = {0};
        ROLLED for (int i = j; i < height; i += 4) {
            __builtin_prefetch(a - AHEAD - 4 * i);
            __builtin_prefetch(a - AHEAD - 4 * i - 8);
            p += AT(a, i) * AT(y, i);
            q += AT(b, i) * AT(y, i);
            r += AT(c, i) * AT(y, i);
            s += AT(d, i) * AT(y, i);
        }
        y[j - 1] -= SUM(s);
        y[j - 2] -= SUM(r) + c[j - 1] * y[j - 1];
        y[j - 3] -= SUM(q) + b[j - 1] * y[j - 1] + b[j - 2] * y[j - 2];
        y[j - 4] -= SUM(p) + a[j - 1] * y[j - 1] + a[j - 2] * y[j - 2] + a[j - 3] * y[j - 3];
    }
    for (; j > 0; j--) {
        const double *a = panel + (j - 1) * stride;
        quad p = {0};
        ROLLED for (int i = j; i < height; i += 4) {
            __builtin_prefetch(a - AHEAD - i);
            p += AT(a, i) * AT(y, i);
        }
        y[j - 1] -= SUM(p);
    }
    ROLLED for (int i = 0; i < width; i++) x[rows[i]] = y[i];
}
