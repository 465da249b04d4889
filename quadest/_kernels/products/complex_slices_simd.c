/* The sparse sweep of maps.h for a complex matrix, whose slots hold four pairs (re, im). */
#include "passes.h"

/* One vector. The sums of the products re re and im im, and of re im and im re, lane by lane. */
typedef struct { v8 straight, crossed; } products;

QD_INLINE void multiply(products *sum, const double *value, v8 x)
{
    const v8 swapped = V8_OF(V8_LANE(x, 1), V8_LANE(x, 0), V8_LANE(x, 3), V8_LANE(x, 2),
                             V8_LANE(x, 5), V8_LANE(x, 4), V8_LANE(x, 7), V8_LANE(x, 6));
    prefetch(value);
    sum->straight = v8_fma(v8_load(value), x, sum->straight);
    sum->crossed = v8_fma(v8_load(value), swapped, sum->crossed);
}

QD_INLINE v8 gather_pairs(const double *x, const int32_t *at)
{
    const double *a = x + at[0], *b = x + at[1], *c = x + at[2], *d = x + at[3];
    return V8_OF(a[0], a[1], b[0], b[1], c[0], c[1], d[0], d[1]);
}

QD_INLINE v8 combine(products sum)
{
#define PAIR(k) \
    V8_LANE(sum.straight, k) - V8_LANE(sum.straight, k + 1), \
    V8_LANE(sum.crossed, k) + V8_LANE(sum.crossed, k + 1)
#define EXPANDED(...) V8_OF(__VA_ARGS__)
    return EXPANDED(PAIR(0), PAIR(2), PAIR(4), PAIR(6));
}

static v8 gathered_product(const double *value, const int32_t *column, int slots, const double *x)
{
    products sum = {v8_fill(0), v8_fill(0)};
    for (int s = 0; s < slots; s++, value += 8, column += 4)
        multiply(&sum, value, gather_pairs(x, column));
    return combine(sum);
}

QD_INLINE void slice_single(int mode, factors f, const qd_slice *slice, const int32_t *index,
                            const double *value, const double *x, double *y, v8 *sum)
{
    if (slice->kind == QD_DIAGONALS) {
        products t = {v8_fill(0), v8_fill(0)};
        for (int s = 0; s < slice->slots; s++, value += 8)
            multiply(&t, value, v8_load(x + slice->row + index[s]));
        recur_at(mode, f, combine(t), x, y, slice->row, sum);
        return;
    }
    double lanes[8], row[8];
    if (slice->kind == QD_GATHERED)
        v8_store(lanes, gathered_product(value, index + 4, slice->slots, x));
    else
        for (ptrdiff_t r = 0, at = 0; r < 4; at += index[4 + r], r++) {
            v8_store(row, gathered_product(value + 8 * at, index + 8 + 4 * at, index[4 + r], x));
            lanes[2 * r] = (row[0] + row[4]) + (row[2] + row[6]);
            lanes[2 * r + 1] = (row[1] + row[5]) + (row[3] + row[7]);
        }
    const v8 t = v8_load(lanes), own = mode == QD_NORM ? t : gather_pairs(x, index);
    v8_store(lanes, recur(mode, f, t, own, gather_pairs(y, index), sum));
    for (int r = 0; r < 8; r++) y[index[r / 2] + r % 2] = lanes[r];
}

/* One of the four rows of a slice. Its j-th entry is pair `start + j * step` of the values. */
typedef struct { ptrdiff_t row, count, start, step; } line;

QD_INLINE line line_of(const qd_slice *slice, const int32_t *index, int r)
{
    line l = {slice->kind == QD_DIAGONALS ? slice->row + 2 * r : index[r], slice->slots, r, 4};
    if (slice->kind != QD_LONG_ROWS) return l;
    l.count = 4 * (ptrdiff_t)index[4 + r], l.start = 0, l.step = 1;
    while (r--) l.start += 4 * (ptrdiff_t)index[4 + r];
    return l;
}

QD_INLINE ptrdiff_t column_of(const qd_slice *slice, const int32_t *index, line l, ptrdiff_t j)
{
    if (slice->kind == QD_DIAGONALS) return l.row + index[j];
    return index[(slice->kind == QD_LONG_ROWS ? 8 : 4) + l.start + j * l.step];
}

/* Eight vectors, a complex row at a time. */
QD_INLINE void slice_batch(int mode, factors f, const qd_slice *slice, const int32_t *index,
                           const double *value, const double *x, double *y, v8 *sum)
{
    for (int r = 0; r < 4; r++) {
        const line l = line_of(slice, index, r);
        const ptrdiff_t row = l.row;
        v8 t[4] = {v8_fill(0), v8_fill(0), v8_fill(0), v8_fill(0)};
        for (ptrdiff_t j = 0, at = l.start; j < l.count; j++, at += l.step) {
            const ptrdiff_t column = column_of(slice, index, l, j);
            prefetch(value + 2 * at);
            QD_UNROLL for (int k = 0; k < 4; k++)
                t[k] = v8_fma(v8_fill(value[2 * at + k / 2]), row_of(x, column + k % 2), t[k]);
        }
        prefetch(y + 8 * row), prefetch(y + 8 * row + 8);
        recur_at(mode, f, v8_sub(t[0], t[3]), x, y, 8 * row, sum);
        recur_at(mode, f, v8_add(t[1], t[2]), x, y, 8 * row + 8, sum);
    }
}

void QD_NAME(qd_complex_sweep)(const qd_pass *p, ptrdiff_t begin, ptrdiff_t end)
{
    const int batch = p->width > 1, mode = p->mode == QD_ENERGY ? QD_ENERGY : QD_NORM;
    const factors f = load_factors(p, mode, batch, 0);
    for (ptrdiff_t chunk = begin; chunk < end; chunk++) {
        v8 total = v8_fill(0);
        const qd_slice *slice = first_slice(p, chunk), *stop = first_slice(p, chunk + 1);
        for (; slice < stop; slice++) {
            const int32_t *index = p->matrix.indices + slice->index;
            const double *value = p->matrix.values + 8 * (ptrdiff_t)slice->slot;
            v8 sum = v8_fill(0);
            if (batch) slice_batch(mode, f, slice, index, value, p->x, p->y, &sum);
            else slice_single(mode, f, slice, index, value, p->x, p->y, &sum);
            total = v8_add(total, sum);
        }
        store_partial(p, chunk, total);
    }
}

void QD_NAME(qd_complex_sums)(const qd_sparse *matrix, ptrdiff_t slices, const double *weights,
                              double scale, double *diagonal, double *sums)
{
    for (const qd_slice *slice = matrix->slices; slice < matrix->slices + slices; slice++)
        for (int r = 0; r < 4; r++) {
            const int32_t *index = matrix->indices + slice->index;
            const line l = line_of(slice, index, r);
            const double *pair = matrix->values + 8 * (ptrdiff_t)slice->slot + 2 * l.start;
            for (ptrdiff_t j = 0; j < l.count; j++, pair += 2 * l.step) {
                const ptrdiff_t column = column_of(slice, index, l, j);
                if (column == l.row) diagonal[l.row] += pair[0];
                else sums[l.row] += term(pair[0], weights, column, scale);
                sums[l.row] += term(pair[1], weights, column, scale);
            }
        }
}
