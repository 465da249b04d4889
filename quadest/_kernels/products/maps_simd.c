/* The passes of maps.h in vector instructions. */
#include "passes.h"

/* Vectors alone. */

QD_INLINE void mix_single(const qd_pass *p, int mode, ptrdiff_t begin, ptrdiff_t end)
{
    const factors f = load_factors(p, mode, 0, 0);
    const double *x = p->x, *t = mode == QD_DOT ? x : p->t;
    double *y = p->y;
    for (ptrdiff_t chunk = begin; chunk < end; chunk++) {
        ptrdiff_t i = chunk * QD_CHUNK, stop = smaller(i + QD_CHUNK, p->rows);
        v8 even = v8_fill(0), odd = even;
        for (; i + 16 <= stop; i += 16) {
            prefetch(t + i), prefetch(t + i + 8), prefetch(y + i), prefetch(y + i + 8);
            recur_at(mode, f, v8_load(t + i), x, y, i, &even);
            recur_at(mode, f, v8_load(t + i + 8), x, y, i + 8, &odd);
        }
        for (; i < stop; i += 8) { /* t may come from a user's product, without padding. */
            double tail[8];
            for (int r = 0; r < 8; r++) tail[r] = i + r < stop ? t[i + r] : 0;
            recur_at(mode, f, v8_load(tail), x, y, i, &even);
        }
        p->partial[chunk] = v8_sum(v8_add(even, odd));
    }
}

QD_INLINE void mix_batch(const qd_pass *p, int mode, ptrdiff_t begin, ptrdiff_t end)
{
    const double *x = p->x, *t = mode == QD_DOT ? x : p->t;
    double *y = p->y;
    const ptrdiff_t width = p->width;
    for (ptrdiff_t chunk = begin; chunk < end; chunk++)
        for (ptrdiff_t lane = 0; lane < width; lane += 8) {
            const factors f = load_factors(p, mode, 1, lane);
            const ptrdiff_t stop = smaller((chunk + 1) * QD_CHUNK, p->rows);
            v8 total = v8_fill(0);
            for (ptrdiff_t row = chunk * QD_CHUNK; row < stop; row += 16) {
                v8 sum = v8_fill(0);
                for (ptrdiff_t i = row, last = smaller(row + 16, stop); i < last; i++) {
                    const ptrdiff_t at = i * width + lane;
                    prefetch((mode >= QD_WEIGH ? x : t) + at), prefetch(y + at);
                    v8 entry = mode >= QD_WEIGH ? v8_fill(t[i]) : v8_load(t + at);
                    recur_at(mode, f, entry, x, y, at, &sum);
                }
                total = v8_add(total, sum);
            }
            v8_store(p->partial + chunk * width + lane, total);
        }
}

QD_INLINE void mix(const qd_pass *p, int mode, ptrdiff_t begin, ptrdiff_t end)
{
    if (p->width == 1) mix_single(p, mode, begin, end);
    else mix_batch(p, mode, begin, end);
}

void QD_NAME(qd_mix)(const qd_pass *p, ptrdiff_t begin, ptrdiff_t end)
{
    if (p->mode == QD_ENERGY) mix(p, QD_ENERGY, begin, end);
    else if (p->mode == QD_NORM) mix(p, QD_NORM, begin, end);
    else if (p->mode == QD_DOT) mix(p, QD_DOT, begin, end);
    else if (p->mode == QD_WEIGH) mix(p, QD_WEIGH, begin, end);
    else mix(p, QD_WEIGHTED_NORM, begin, end);
}

/* A sparse product, fused with the recurrence. */

QD_INLINE v8 gathered_product(const double *value, const int32_t *column, int slots, const double *x)
{
    v8 t = v8_fill(0);
    for (int s = 0; s < slots; s++, value += 8, column += 8) {
        prefetch(value), prefetch(column);
        t = v8_fma(v8_load(value), V8_GATHER(x, column), t);
    }
    return t;
}

QD_INLINE v8 near_product(const double *value, const int32_t *index, int slots, const double *x)
{
    const uint32_t *pairs = (const uint32_t *)index + 9;
    v8 t = v8_fill(0);
    x += index[8];
    for (int s = 0; s < slots; s++, value += 8, pairs += 4) {
        prefetch(value), prefetch(pairs);
#define AT(k) x[qd_distance(pairs[(k) / 2], k)]
        t = v8_fma(v8_load(value), V8_OF(AT(0), AT(1), AT(2), AT(3), AT(4), AT(5), AT(6), AT(7)), t);
    }
    return t;
}

/* The column of an entry of a slice that is not QD_DIAGONALS. */
QD_INLINE ptrdiff_t column_of(int kind, const int32_t *index, ptrdiff_t at)
{
    if (kind == QD_NEAR) return index[8] + qd_distance(index[9 + at / 2], at);
    return index[(kind == QD_LONG_ROWS ? 16 : 8) + at];
}

QD_INLINE void slice_single(int mode, factors f, const qd_slice *slice, const int32_t *index,
                            const double *value, const double *x, double *y, v8 *sum)
{
    v8 t = v8_fill(0);
    if (__builtin_expect(slice->kind == QD_DIAGONALS, 1)) {
        const double *near = x + slice->row;
        for (int s = 0; s < slice->slots; s++, value += 8) {
            prefetch(value);
            t = v8_fma(v8_load(value), v8_load(near + index[s]), t);
        }
        recur_at(mode, f, t, x, y, slice->row, sum);
        return;
    }
    double lanes[8];
    if (slice->kind == QD_NEAR) {
        t = near_product(value, index, slice->slots, x);
    } else if (slice->kind == QD_GATHERED) {
        t = gathered_product(value, index + 8, slice->slots, x);
    } else {
        for (ptrdiff_t r = 0, at = 0; r < 8; at += 8 * (ptrdiff_t)index[8 + r], r++)
            lanes[r] = v8_sum(gathered_product(value + at, index + 16 + at, index[8 + r], x));
        t = v8_load(lanes);
    }
    v8 own = mode == QD_NORM ? t : V8_GATHER(x, index);
    v8_store(lanes, recur(mode, f, t, own, V8_GATHER(y, index), sum));
    QD_UNROLL for (int r = 0; r < 8; r++) y[index[r]] = lanes[r];
}

/* A run of slices with the same few diagonals: their addresses stay in registers. */
QD_INLINE void run_single(int mode, int slots, factors f, const qd_slice *slice,
                          const int32_t *index, const double *values, const double *x, double *y,
                          v8 *sum)
{
    const double *near[9];
    QD_UNROLL for (int s = 0; s < slots; s++) near[s] = x + index[s];
    for (ptrdiff_t row = slice->row, stop = row + 8 * slice->run; row < stop; row += 8, slice++) {
        const double *value = values + 8 * (ptrdiff_t)slice->slot;
        v8 t = v8_fill(0);
        QD_UNROLL for (int s = 0; s < slots; s++)
            t = v8_fma(v8_load(value + 8 * s), v8_load(near[s] + row), t);
        recur_at(mode, f, t, x, y, row, sum);
    }
}

QD_INLINE void slice_batch(int mode, int kind, factors f, const qd_slice *slice,
                           const int32_t *index, const double *value, const double *x, double *y,
                           v8 *sum)
{
    const ptrdiff_t furthest = kind == QD_DIAGONALS && slice->slots ? index[slice->slots - 1] : 0;
    for (int first = 0; first < 8; first += ROWS_AT_ONCE) {
        v8 t[ROWS_AT_ONCE];
        QD_UNROLL for (int r = 0; r < ROWS_AT_ONCE; r++) t[r] = v8_fill(0);
        for (ptrdiff_t s = 0; s < slice->slots; s++) {
            prefetch(value + 8 * s);
            if (kind == QD_GATHERED) prefetch(index + 8 * s);
            if (kind == QD_NEAR) prefetch(index + 4 * s);
            const double *near = x + 8 * (kind == QD_DIAGONALS ? slice->row + first + (ptrdiff_t)index[s]
                                          : kind == QD_NEAR ? index[8] : 0);
            QD_UNROLL for (int r = 0; r < ROWS_AT_ONCE; r++) {
                const ptrdiff_t at = 8 * s + first + r;
                const ptrdiff_t row = kind == QD_DIAGONALS ? r : kind == QD_GATHERED ? index[8 + at]
                                      : qd_distance(index[9 + 4 * s + (first + r) / 2], first + r);
                t[r] = v8_fma(v8_fill(value[at]), row_of(near, row), t[r]);
            }
        }
        QD_UNROLL for (int r = 0; r < ROWS_AT_ONCE; r++) {
            ptrdiff_t row = kind == QD_DIAGONALS ? slice->row + first + r : index[first + r];
            if (kind == QD_DIAGONALS) prefetch(y + 8 * row), prefetch(x + 8 * (row + furthest));
            recur_at(mode, f, t[r], x, y, 8 * row, sum);
        }
    }
}

QD_INLINE void long_rows_batch(int mode, factors f, const int32_t *index, const double *value,
                               const double *x, double *y, v8 *sum)
{
    const int32_t *column = index + 16;
    for (int r = 0; r < 8; r++) {
        v8 t[2] = {v8_fill(0), v8_fill(0)};
        for (int s = 0; s < index[8 + r]; s++, value += 8, column += 8)
            QD_UNROLL for (int j = 0; j < 8; j++)
                t[j % 2] = v8_fma(v8_fill(value[j]), row_of(x, column[j]), t[j % 2]);
        recur_at(mode, f, v8_add(t[0], t[1]), x, y, 8 * (ptrdiff_t)index[r], sum);
    }
}

QD_INLINE void sweep(const qd_pass *p, int mode, int batch, ptrdiff_t begin, ptrdiff_t end)
{
    const factors f = load_factors(p, mode, batch, 0);
    const qd_sparse matrix = p->matrix;
    const double *x = p->x;
    double *y = p->y;
    for (ptrdiff_t chunk = begin; chunk < end; chunk++) {
        const qd_slice *slice = first_slice(p, chunk), *stop = first_slice(p, chunk + 1);
        v8 total = v8_fill(0);
        for (; slice < stop; slice++) {
            const int32_t *index = matrix.indices + slice->index;
            const double *value = matrix.values + 8 * (ptrdiff_t)slice->slot;
            if (!batch) {
#define RUN(slots) \
    case slots: \
        run_single(mode, slots, f, slice, index, matrix.values, x, y, &total); \
        slice += slice->run - 1; \
        break;
                switch (slice->run > 1 ? slice->slots : 0) {
                    RUN(3) RUN(5) RUN(7) RUN(9)
                default:
                    slice_single(mode, f, slice, index, value, x, y, &total);
                }
                continue;
            }
            v8 sum = v8_fill(0);
            if (slice->kind == QD_DIAGONALS)
                slice_batch(mode, QD_DIAGONALS, f, slice, index, value, x, y, &sum);
            else if (slice->kind == QD_NEAR)
                slice_batch(mode, QD_NEAR, f, slice, index, value, x, y, &sum);
            else if (slice->kind == QD_GATHERED)
                slice_batch(mode, QD_GATHERED, f, slice, index, value, x, y, &sum);
            else
                long_rows_batch(mode, f, index, value, x, y, &sum);
            total = v8_add(total, sum);
        }
        store_partial(p, chunk, total);
    }
}

void QD_NAME(qd_sweep)(const qd_pass *p, ptrdiff_t begin, ptrdiff_t end)
{
    if (p->width == 1 && p->mode == QD_ENERGY) sweep(p, QD_ENERGY, 0, begin, end);
    else if (p->width == 1) sweep(p, QD_NORM, 0, begin, end);
    else if (p->mode == QD_ENERGY) sweep(p, QD_ENERGY, 1, begin, end);
    else sweep(p, QD_NORM, 1, begin, end);
}

/* Sums along rows. */

QD_INLINE v8 add_terms(v8 sum, v8 value, const double *weights, ptrdiff_t at, double scale)
{
    if (!weights) {
        value = v8_mul(value, v8_fill(scale));
        return v8_fma(value, value, sum);
    }
    typedef int64_t bits __attribute__((vector_size(8 * QD_WIDTH)));
    QD_EACH value.part[i] = (qd_register)((bits)value.part[i] & INT64_MAX);
    return v8_fma(value, v8_load(weights + at), sum);
}

void QD_NAME(qd_sparse_sums)(const qd_sparse *matrix, ptrdiff_t slices, const double *weights,
                             double scale, double *diagonal, double *sums)
{
    for (const qd_slice *slice = matrix->slices; slice < matrix->slices + slices; slice++) {
        const int32_t *index = matrix->indices + slice->index;
        const double *value = matrix->values + 8 * (ptrdiff_t)slice->slot;
        if (slice->kind == QD_DIAGONALS) {
            v8 sum = v8_fill(0), own = sum;
            for (int s = 0; s < slice->slots; s++, value += 8)
                if (index[s] == 0) own = v8_load(value);
                else sum = add_terms(sum, v8_load(value), weights, slice->row + index[s], scale);
            v8_store(diagonal + slice->row, own);
            v8_store(sums + slice->row, sum);
            continue;
        }
        const int across = slice->kind == QD_LONG_ROWS;
        for (ptrdiff_t r = 0, start = 0; r < 8; r++) {
            const ptrdiff_t count = across ? 8 * (ptrdiff_t)index[8 + r] : slice->slots;
            double sum = 0, own = 0;
            for (ptrdiff_t j = 0, at = start; j < count; j++, at += across ? 1 : 8) {
                const ptrdiff_t column = column_of(slice->kind, index, at);
                const double mine = column == index[r] ? value[at] : 0;
                own += mine;
                sum += term(value[at] - mine, weights, column, scale);
            }
            diagonal[index[r]] = own;
            sums[index[r]] = sum;
            start += across ? count : 1;
        }
    }
}

double QD_NAME(qd_dense_sum)(const double *row, ptrdiff_t n, const double *weights, double scale)
{
    v8 even = v8_fill(0), odd = even;
    ptrdiff_t j = 0;
    for (; j + 16 <= n; j += 16) {
        even = add_terms(even, v8_load(row + j), weights, j, scale);
        odd = add_terms(odd, v8_load(row + j + 8), weights, j + 8, scale);
    }
    double sum = v8_sum(v8_add(even, odd));
    for (; j < n; j++) sum += term(row[j], weights, j, scale);
    return sum;
}
