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

static inline __attribute__((always_inline))
void qd_subtract(double *high, double *low, double a, double x)
{
    /* A plain product could be contracted into the sum, which would count its error twice. */
    double term = fma(-a, x, 0), total = *high + term, part = total - *high;
    *low += ((*high - (total - part)) + (term - part)) + fma(-a, x, -term);
    *high = total;
}

QD_DECLARE(void, qd_subtract_rows, (const qd_residual *task, ptrdiff_t begin, ptrdiff_t end))
#define qd_subtract_rows_at(level, ...) QD_SELECT(qd_subtract_rows, level)(__VA_ARGS__)

#endif
