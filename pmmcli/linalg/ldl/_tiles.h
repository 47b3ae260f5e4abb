/* The update of one panel by another, in tiles that stay in registers.

   Most updates are small, triangular and scattered. BLAS would compute the whole rectangle into a buffer, and that
   would take as long again as the arithmetic. */

#include <stddef.h>
#include <stdint.h>
#include <sys/param.h>

#include "../_dispatch.h"

enum { TALL = 16, WIDE = 4 };  /* the largest tile */

#define KERNEL subtract_short_tiles
#define LANES 4
BEST_INSTRUCTIONS
#include "_tile_kernel.h"

#ifdef __x86_64__
#define KERNEL subtract_tall_tiles
#define LANES 8
__attribute__((target("avx512f,fma")))
#include "_tile_kernel.h"
#endif

/* target[place[i], place[j]] -= sum_k L[i, k] d[k] L[j, k], for j < columns and j <= i < rows. `place` increases.
   Tiles overhang: TALL numbers after L are read, and entries just above the target's diagonal change.
   `scratch` holds (columns + WIDE + TALL) (depth + 1) numbers. */
static inline void subtract_tiles(
    double *target, ptrdiff_t target_stride, const int *place,
    const double *L, ptrdiff_t stride, const double *d, int rows, int columns, int depth, double *scratch)
{
#ifdef __x86_64__
    if (rows > TALL / 2 && __builtin_cpu_supports("avx512f"))
        return subtract_tall_tiles(target, target_stride, place, L, stride, d, rows, columns, depth, scratch);
#endif
    subtract_short_tiles(target, target_stride, place, L, stride, d, rows, columns, depth, scratch);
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
