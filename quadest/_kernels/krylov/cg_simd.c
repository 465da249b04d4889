/* The passes of cg.h in vector instructions. */
#include "cg.h"
#include "simd.h"

QD_INLINE ptrdiff_t row_at(const qd_update *u, ptrdiff_t chunk)
{
    return chunk * QD_CHUNK < u->rows ? chunk * QD_CHUNK : u->rows;
}

QD_INLINE v8 descend_at(v8 minus, const double *q, const double *d, double *r, ptrdiff_t i, v8 sum)
{
    const v8 next = v8_fma(minus, v8_load(q + i), v8_load(r + i));
    v8_store(r + i, next);
    return v8_fma(next, d ? v8_mul(v8_load(d + i), next) : next, sum);
}

QD_INLINE void descend(const qd_update *u, const double *d, ptrdiff_t begin, ptrdiff_t end)
{
    const v8 minus = v8_fill(-u->length);
    const double *q = u->q;
    double *r = u->r;
    for (ptrdiff_t chunk = begin; chunk < end; chunk++) {
        ptrdiff_t i = chunk * QD_CHUNK;
        const ptrdiff_t stop = row_at(u, chunk + 1);
        v8 even = v8_fill(0), odd = even;
        for (; i + 8 < stop; i += 16) {
            even = descend_at(minus, q, d, r, i, even);
            odd = descend_at(minus, q, d, r, i + 8, odd);
        }
        if (i < stop) even = descend_at(minus, q, d, r, i, even);
        u->partial[chunk] = v8_sum(v8_add(even, odd));
    }
}

void QD_NAME(qd_descend)(const qd_update *u, ptrdiff_t begin, ptrdiff_t end)
{
    if (u->diagonal) descend(u, u->diagonal, begin, end);
    else descend(u, NULL, begin, end);
}

QD_INLINE void turn(const qd_update *u, const double *d, ptrdiff_t begin, ptrdiff_t end)
{
    const v8 length = v8_fill(u->length), weight = v8_fill(u->weight), memory = v8_fill(u->memory);
    const double *r = u->r;
    double *x = u->x, *p = u->p;
    for (ptrdiff_t i = begin * QD_CHUNK, stop = row_at(u, end); i < stop; i += 8) {
        const v8 old = v8_load(p + i), z = v8_mul(weight, v8_load(r + i));
        v8_store(x + i, v8_fma(length, old, v8_load(x + i)));
        v8_store(p + i, v8_fma(memory, old, d ? v8_mul(v8_load(d + i), z) : z));
    }
}

void QD_NAME(qd_turn)(const qd_update *u, ptrdiff_t begin, ptrdiff_t end)
{
    if (u->diagonal) turn(u, u->diagonal, begin, end);
    else turn(u, NULL, begin, end);
}
