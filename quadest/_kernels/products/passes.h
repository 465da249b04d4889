/* What the vector code of all passes in maps.h shares: the recurrence that follows a product. */
#ifndef QUADEST_PASSES_H
#define QUADEST_PASSES_H

#include "maps.h"
#include "simd.h"

#include <math.h>

/* Rows of a batch whose accumulators fit the registers together. */
#define ROWS_AT_ONCE (8 / QD_PARTS)

/* The hardware's prefetcher stops at every page, which leaves one core short of the bandwidth. */
QD_INLINE void prefetch(const void *p) { __builtin_prefetch((const void *)((uintptr_t)p + 2048)); }

typedef struct { v8 a, b, c; } factors;

QD_INLINE ptrdiff_t smaller(ptrdiff_t a, ptrdiff_t b) { return a < b ? a : b; }

QD_INLINE v8 factor(const double *p, int batch) { return batch ? v8_load(p) : v8_fill(*p); }

QD_INLINE factors load_factors(const qd_pass *p, int mode, int batch, ptrdiff_t lane)
{
    factors f = {v8_fill(0), v8_fill(0), v8_fill(0)};
    if (mode <= QD_NORM) f.a = factor(p->a + lane, batch), f.b = factor(p->b + lane, batch);
    if (mode == QD_ENERGY) f.c = factor(p->c + lane, batch);
    return f;
}

QD_INLINE v8 recur(int mode, factors f, v8 t, v8 x, v8 y, v8 *sum)
{
    if (mode == QD_ENERGY) y = v8_fma(f.a, t, v8_fma(f.c, x, v8_mul(f.b, y)));
    if (mode == QD_NORM) y = v8_fma(f.a, t, v8_mul(f.b, y));
    if (mode >= QD_WEIGH) y = v8_mul(t, x);
    *sum = v8_fma(mode == QD_NORM ? y : x, y, *sum);
    return y;
}

QD_INLINE void recur_at(int mode, factors f, v8 t, const double *x, double *y, ptrdiff_t at, v8 *sum)
{
    v8 next = recur(mode, f, t, mode == QD_NORM ? t : v8_load(x + at), v8_load(y + at), sum);
    if (mode != QD_DOT && mode != QD_WEIGHTED_NORM) v8_store(y + at, next);
}

QD_INLINE v8 row_of(const double *x, ptrdiff_t row) { return v8_load(x + 8 * row); }

QD_INLINE const qd_slice *first_slice(const qd_pass *p, ptrdiff_t chunk)
{
    return p->matrix.slices + (smaller(chunk * QD_CHUNK, p->rows) + 7) / 8;
}

/* For a block of one vector or of eight. */
QD_INLINE void store_partial(const qd_pass *p, ptrdiff_t at, v8 sum)
{
    if (p->width == 1) p->partial[at] = v8_sum(sum);
    else v8_store(p->partial + 8 * at, sum);
}

/* An entry's part of a sum along its row. */
QD_INLINE double term(double value, const double *weights, ptrdiff_t at, double scale)
{
    return weights ? fabs(value) * weights[at] : (value * scale) * (value * scale);
}

#endif
