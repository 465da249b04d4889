/* Subtract products from vectors held as high + low, in twice the working precision.
 *
 * Ogita, Rump and Oishi, "Accurate sum and dot product". The vectors are `width` interleaved ones.
 * The matrix is in CSR form, or dense with the given steps if `starts` is NULL.
 */
#ifndef QUADEST_RESIDUAL_H
#define QUADEST_RESIDUAL_H

#include <math.h>

#include "dispatch.h"

typedef struct {
    ptrdiff_t width, columns, row_step, column_step;
    const int64_t *starts, *indices;
    const double *entries, *x;
    double factor;
    double *high, *low;
} qd_residual;

/* MinGW's fma rounds twice where it has no instruction. A product fits into 113 bits. */
#if defined(__MINGW32__) && !defined(__FMA__)
#define qd_fma(a, b, c) ((double)((__float128)(a) * (b) + (c)))
#else
#define qd_fma fma
#endif

static inline __attribute__((always_inline))
void qd_subtract(double *high, double *low, double a, double x)
{
    /* A plain product could be contracted into the sum, which would count its error twice. */
    double term = qd_fma(-a, x, 0), total = *high + term, part = total - *high;
    *low += ((*high - (total - part)) + (term - part)) + qd_fma(-a, x, -term);
    *high = total;
}

QD_DECLARE(void, qd_subtract_rows, (const qd_residual *task, ptrdiff_t begin, ptrdiff_t end))
#define qd_subtract_rows_at(level, ...) QD_SELECT(qd_subtract_rows, level)(__VA_ARGS__)

#endif
