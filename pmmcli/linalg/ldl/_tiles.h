/* The update of one panel by another, in tiles that stay in registers.

   Most updates are small, triangular and scattered. BLAS would compute the whole rectangle into a buffer, and that
   would take as long again as the arithmetic. */

#include <stddef.h>
#include <stdint.h>

#include "../_dispatch.h"

enum { LANES = 4, QUADS = 2, TALL = LANES * QUADS, WIDE = 4 };

/* target[place[i], place[j]] -= sum_k L[i, k] d[k] L[j, k], for j < columns and j <= i < rows. `place` increases.
   Tiles overhang: TALL numbers after L are read, and entries just above the target's diagonal change.
   `scratch` holds (columns + WIDE + TALL) (depth + 1) numbers. */
BEST_INSTRUCTIONS static void subtract_tiles(
    double *restrict target, ptrdiff_t target_stride, const int *restrict place,
    const double *L, ptrdiff_t stride, const double *d, int rows, int columns, int depth, double *scratch)
{
    quad *left = (quad *) (scratch + -(uintptr_t) scratch / sizeof(double) % LANES), *right = left + QUADS * depth;
    for (int j = 0; j < columns; j += WIDE)
        for (int k = 0; k < depth; k++)
            right[j / WIDE * depth + k] = *(const quad *) (L + j + k * stride) * d[k];

    for (int i = 0; i < rows; i += TALL) {
        int tall = rows - i < TALL ? rows - i : TALL;
        int adjacent = tall == TALL && place[i + TALL - 1] - place[i] == TALL - 1;
        for (int k = 0; k < depth; k++)
            for (int q = 0; q < QUADS; q++)
                left[k * QUADS + q] = ((const quad *) (L + i + k * stride))[q];

        for (int j = 0; j < columns && j < i + TALL; j += WIDE) {
            const double *factors = (const double *) right + j * depth;
            quad sum[WIDE][QUADS];
            for (int c = 0; c < WIDE; c++)
                for (int q = 0; q < QUADS; q++)
                    sum[c][q] = left[q] * factors[c];
            _Pragma("GCC unroll 1")  /* unrolled, the sums would spill from the registers */
            for (int k = 1; k < depth; k++)
                for (int c = 0; c < WIDE; c++)
                    for (int q = 0; q < QUADS; q++)
                        sum[c][q] += left[k * QUADS + q] * factors[k * WIDE + c];

            for (int c = 0; c < WIDE && j + c < columns; c++) {
                double *column = target + place[j + c] * target_stride;
                if (adjacent)
                    for (int q = 0; q < QUADS; q++)
                        ((quad *) (column + place[i]))[q] -= sum[c][q];
                else
                    for (int r = 0; r < tall; r++)
                        column[place[i + r]] -= ((const double *) sum[c])[r];
            }
        }
    }
}

/* The same for a depth of 1, where a tile would be all overhead. */
static inline void subtract_column(
    double *restrict target, ptrdiff_t target_stride, const int *restrict place, const double *L, double d, int rows,
    int columns)
{
    for (int j = 0; j < columns; j++) {
        double *column = target + place[j] * target_stride, factor = d * L[j];
        for (int i = j; i < rows; i++) column[place[i]] -= factor * L[i];
    }
}
