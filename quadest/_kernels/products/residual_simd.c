/* See residual.h. The loops over lanes are left for the compiler to vectorise. */
#include "residual.h"
#include "simd.h"

/* Entries `begin` to `end` of row i, for `lanes` vectors from the `first` on. */
QD_INLINE void subtract_part(const qd_residual *task, ptrdiff_t i, ptrdiff_t begin, ptrdiff_t end,
                             ptrdiff_t first, const int lanes)
{
    double high[8], low[8];
    const ptrdiff_t place = i * task->width + first;
    const double *entries = task->entries + i * task->row_step;
    for (int lane = 0; lane < lanes; lane++) {
        high[lane] = task->high[place + lane];
        low[lane] = task->low[place + lane];
    }
    for (ptrdiff_t at = begin; at < end; at++) {
        const double a = task->factor * entries[at * task->column_step];
        const double *x = task->x + (task->starts ? task->indices[at] : at) * task->width + first;
        _Pragma("GCC unroll 1")
        for (int lane = 0; lane < lanes; lane++) qd_subtract(high + lane, low + lane, a, x[lane]);
    }
    for (int lane = 0; lane < lanes; lane++) {
        task->high[place + lane] = high[lane];
        task->low[place + lane] = low[lane];
    }
}

void QD_NAME(qd_subtract_rows)(const qd_residual *task, ptrdiff_t begin, ptrdiff_t end)
{
    /* A dense matrix is taken in strips of columns, whose part of x stays in the cache. */
    const ptrdiff_t strip = task->starts ? task->columns : task->column_step == 1 ? 128 : 16;
    for (ptrdiff_t left = 0; left < task->columns; left += strip) {
        const ptrdiff_t right = left + strip < task->columns ? left + strip : task->columns;
        for (ptrdiff_t i = begin; i < end; i++) {
            const ptrdiff_t from = task->starts ? task->starts[i] : left;
            const ptrdiff_t to = task->starts ? task->starts[i + 1] : right;
            ptrdiff_t first = 0;
            for (; first + 8 <= task->width; first += 8) subtract_part(task, i, from, to, first, 8);
            for (; first < task->width; first++) subtract_part(task, i, from, to, first, 1);
        }
    }
}
