/* The passes of maps.h with a symmetric stencil, of which only half is read from memory.
 *
 * <y, A y> is the sum over the rows of y_i (a_ii y_i + 2 sum_(j < i) a_ij y_j). That needs no later
 * row, so the sweep that writes y can take it along, while y and A are still in the cache.
 */
#include "passes.h"

/* The diagonals as one chunk sees them. Both arrays are indexed by the row. */
typedef struct {
    int count;
    ptrdiff_t rows, offset[QD_MOST_DIAGONALS];
    const double *left[QD_MOST_DIAGONALS], *right[QD_MOST_DIAGONALS];
} window;

static void open_window(window *w, const qd_pass *p, ptrdiff_t row)
{
    w->count = p->stencil.count, w->rows = p->rows;
    for (int s = 0; s < w->count; s++) {
        const qd_diagonal d = p->stencil.diagonals[s];
        const ptrdiff_t above = row - d.offset;
        w->offset[s] = d.offset;
        w->right[s] = d.values + ((row < d.period ? row : row % d.period) - row);
        w->left[s] = d.values + ((above < d.period ? above : above % d.period) - row);
    }
}

/* The diagonals that have entries left, and right, of the main one in eight rows. The padding
 * of x is zero, so it does not matter which values those rows find beyond the matrix.
 */
QD_INLINE int on_the_left(const window *w, ptrdiff_t row)
{
    int count = w->count;
    while (w->offset[count - 1] > row + 7) count--;
    return count;
}

QD_INLINE int on_the_right(const window *w, ptrdiff_t row)
{
    int count = w->count;
    while (w->offset[count - 1] + row >= w->rows) count--;
    return count;
}

typedef struct { v8 overlap, norm, form; } sums;

QD_INLINE void update(factors f, v8 t, const double *x, double *y, sums *sum)
{
    const v8 next = recur(QD_ENERGY, f, t, v8_load(x), v8_load(y), &sum->overlap);
    sum->norm = v8_fma(next, next, sum->norm);
    v8_store(y, next);
}

QD_INLINE void add_form(v8 scale, v8 own, v8 left, v8 y, sums *sum)
{
    sum->form = v8_fma(y, v8_mul(scale, v8_fma(own, y, v8_add(left, left))), sum->form);
}

/* Below, `count` is that of the diagonals if all lie within the matrix, and otherwise 0. */

/* One vector. */

QD_INLINE void update_single(const window *w, int count, factors f, const double *x, double *y,
                             ptrdiff_t row, ptrdiff_t stop, sums *sum)
{
    for (; row < stop; row += 8) {
        const int left = count ? count : on_the_left(w, row);
        const int right = count ? count : on_the_right(w, row);
        v8 t = v8_mul(v8_load(w->right[0] + row), v8_load(x + row)), u = v8_fill(0);
        prefetch(w->right[0] + row), prefetch(y + row), prefetch(x + row + w->offset[right - 1]);
        for (int s = 1; s < left; s++)
            u = v8_fma(v8_load(w->left[s] + row), v8_load(x + row - w->offset[s]), u);
        for (int s = 1; s < right; s++) {
            prefetch(w->right[s] + row);
            t = v8_fma(v8_load(w->right[s] + row), v8_load(x + row + w->offset[s]), t);
        }
        t = v8_add(t, u);
        if (!count && row + 8 > w->rows) { /* The padding of y must stay zero. */
            double lanes[8];
            v8_store(lanes, t);
            for (ptrdiff_t r = w->rows - row; r < 8; r++) lanes[r] = 0;
            t = v8_load(lanes);
        }
        update(f, t, x + row, y + row, sum);
    }
}

QD_INLINE void form_single(const window *w, int count, v8 scale, const double *y, ptrdiff_t row,
                           ptrdiff_t stop, sums *sum)
{
    /* In two stages: a lane's terms may be large and equal, and cancel only against other lanes. */
    while (row < stop) {
        sums part = {.form = v8_fill(0)};
        for (const ptrdiff_t end = smaller(row + 64, stop); row < end; row += 8) {
            v8 t = v8_fill(0);
            for (int s = 1, left = count ? count : on_the_left(w, row); s < left; s++)
                t = v8_fma(v8_load(w->left[s] + row), v8_load(y + row - w->offset[s]), t);
            add_form(scale, v8_load(w->right[0] + row), t, v8_load(y + row), &part);
        }
        sum->form = v8_add(sum->form, part.form);
    }
}

QD_INLINE sums chunk_single(const qd_pass *p, const window *w, int count, ptrdiff_t row,
                            ptrdiff_t stop, int updating, int summing)
{
    sums sum = {v8_fill(0), v8_fill(0), v8_fill(0)};
    if (updating)
        update_single(w, count, load_factors(p, QD_ENERGY, 0, 0), p->x, p->y, row, stop, &sum);
    /* A loop of its own: a load that straddles two recent stores would wait for both. */
    if (summing) form_single(w, count, v8_fill(p->scale), p->y, row, stop, &sum);
    return sum;
}

/* Eight vectors. Rows go in groups that share their addresses, but are small enough to spread the
 * requests to memory evenly.
 */
#define GROUP (QD_WIDTH / 2)

QD_INLINE void add_diagonal(v8 *t, const double *values, const double *x)
{
    __asm__("" : "+r"(values), "+r"(x)); /* Or GCC keeps a pointer for each row, on the stack. */
    QD_UNROLL for (int r = 0; r < GROUP; r++) t[r] = v8_fma(v8_fill(values[r]), row_of(x, r), t[r]);
}

QD_INLINE void from_the_left(v8 *t, const window *w, int left, const double *x, ptrdiff_t row)
{
    QD_UNROLL for (int r = 0; r < GROUP; r++) t[r] = v8_fill(0);
    for (int s = left - 1; s > 0; s--)
        add_diagonal(t, w->left[s] + row, x + 8 * (row - w->offset[s]));
}

QD_INLINE sums chunk_batch(const qd_pass *p, const window *w, int count, ptrdiff_t row,
                           ptrdiff_t stop, int updating, int summing)
{
    const factors f = load_factors(p, QD_ENERGY, 1, 0);
    const v8 zero = v8_fill(0), scale = v8_fill(p->scale);
    const double *x = p->x;
    double *y = p->y;
    sums total = {zero, zero, zero};
    while (row < stop) {
        sums sum = {zero, zero, zero};
        for (const ptrdiff_t end = smaller(row + 32, stop); row < end; row += GROUP) {
            const int left = count ? count : on_the_left(w, row);
            const int right = count ? count : on_the_right(w, row);
            v8 t[GROUP];
            if (updating) {
                from_the_left(t, w, left, x, row);
                QD_UNROLL for (int r = 0; r < GROUP; r++) prefetch(y + 8 * (row + r));
                for (int s = 0; s < right; s++) {
                    __builtin_prefetch(w->right[s] + row + 64);
                    add_diagonal(t, w->right[s] + row, x + 8 * (row + w->offset[s]));
                }
                QD_UNROLL for (int r = 0; r < GROUP; r++) {
                    prefetch(x + 8 * (row + r + w->offset[right - 1]));
                    if (count || row + r < stop)
                        update(f, t[r], x + 8 * (row + r), y + 8 * (row + r), &sum);
                }
            }
            if (summing) {
                from_the_left(t, w, left, y, row);
                QD_UNROLL for (int r = 0; r < GROUP; r++)
                    add_form(scale, v8_fill(w->right[0][row + r]), t[r], row_of(y, row + r), &sum);
            }
        }
        total.overlap = v8_add(total.overlap, sum.overlap);
        total.norm = v8_add(total.norm, sum.norm);
        total.form = v8_add(total.form, sum.form);
    }
    return total;
}

QD_INLINE sums one_chunk(const qd_pass *p, const window *w, int count, ptrdiff_t row,
                         ptrdiff_t stop, int updating, int summing)
{
    if (p->width == 1) return chunk_single(p, w, count, row, stop, updating, summing);
    return chunk_batch(p, w, count, row, stop, updating, summing);
}

/* Has this thread written every entry of y that the chunk's part of <y, A y> needs? */
static int may_sum(const qd_pass *p, const window *w, ptrdiff_t chunk)
{
    for (int s = 1; s < w->count; s++)
        for (int side = 0; side < 2; side++) {
            const ptrdiff_t row = chunk * QD_CHUNK + side * (QD_CHUNK - 1) - w->offset[s];
            const ptrdiff_t other = row / QD_CHUNK;
            if (row >= 0 && other < chunk && (other < p->first || !p->progress[other])) return 0;
        }
    return 1;
}

void QD_NAME(qd_stencil_sweep)(const qd_pass *p, ptrdiff_t begin, ptrdiff_t end)
{
    const int updating = p->mode != QD_FORM;
    const ptrdiff_t chunks = (p->rows + QD_CHUNK - 1) / QD_CHUNK;
    for (ptrdiff_t chunk = begin; chunk < end; chunk++) {
        const ptrdiff_t row = chunk * QD_CHUNK, stop = smaller(row + QD_CHUNK, p->rows);
        if (p->progress[chunk] == QD_SUMMED) continue;
        window w;
        open_window(&w, p, row);
        const int summing = !updating || (p->mode == QD_STEP && may_sum(p, &w, chunk));
        const int inside = on_the_left(&w, row) == w.count && on_the_right(&w, stop - 1) == w.count
                           && stop % 8 == 0;
        sums sum;
        if (inside && w.count == 3) sum = one_chunk(p, &w, 3, row, stop, updating, summing);
        else if (inside && w.count == 4) sum = one_chunk(p, &w, 4, row, stop, updating, summing);
        else sum = one_chunk(p, &w, 0, row, stop, updating, summing);
        if (updating) store_partial(p, chunk, sum.overlap), store_partial(p, chunks + chunk, sum.norm);
        if (summing) store_partial(p, 2 * chunks + chunk, sum.form);
        p->progress[chunk] = summing ? QD_SUMMED : QD_UPDATED;
    }
}
