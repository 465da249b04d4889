/* y = a A x + b y and t += A' y in one pass over the rows of a dense A.
 *
 * The products of a band of rows with x run in the same loop as the update of t by the band
 * before it, which is still in the cache, so the arithmetic hides behind the wait for memory.
 */
#include "simd.h"

#define BAND (QD_PARTS == 1 ? 8 : 2)

QD_INLINE void pass(int batch, const int band, const double *A, ptrdiff_t rows, ptrdiff_t n,
                    const double *a, const double *b, const double *restrict x,
                    double *restrict y, double *restrict t)
{
    const double *next[8], *last[8];
    double factor[8] = {0};
    v8 weight[8], sum[8];
    QD_UNROLL for (int r = 0; r < band; r++) last[r] = A, weight[r] = v8_fill(0);
    for (ptrdiff_t top = 0; top < rows + band; top += band) {
        /* Rows past the end read the last one again, with weight zero. */
        QD_UNROLL for (int r = 0; r < band; r++) {
            next[r] = A + (top + r < rows ? top + r : rows - 1) * n;
            sum[r] = v8_fill(0);
        }
        ptrdiff_t j = 0;
        for (; batch ? j < n : j + 8 <= n; j += batch ? 1 : 8) {
            const ptrdiff_t at = batch ? 8 * j : j;
            v8 entry = v8_load(x + at), total = v8_load(t + at);
            QD_UNROLL for (int r = 0; r < band; r++) {
                sum[r] = v8_fma(batch ? v8_fill(next[r][j]) : v8_load(next[r] + j), entry, sum[r]);
                total = v8_fma(batch ? v8_fill(last[r][j]) : v8_load(last[r] + j), weight[r], total);
            }
            v8_store(t + at, total);
        }
        QD_UNROLL for (int r = 0; r < band; r++) {
            const ptrdiff_t row = top + r;
            if (batch) {
                weight[r] = v8_fill(0);
                if (row < rows) {
                    weight[r] = v8_fma(v8_load(a), sum[r], v8_mul(v8_load(b), v8_load(y + 8 * row)));
                    v8_store(y + 8 * row, weight[r]);
                }
            } else {
                double product = v8_sum(sum[r]);
                for (ptrdiff_t k = j; k < n; k++) {
                    product += next[r][k] * x[k];
                    t[k] += last[r][k] * factor[r];
                }
                factor[r] = row < rows ? (y[row] = *a * product + *b * y[row]) : 0;
                weight[r] = v8_fill(factor[r]);
            }
            last[r] = next[r];
        }
    }
}

void QD_NAME(dense_pair)(const double *A, ptrdiff_t rows, ptrdiff_t n, ptrdiff_t width,
                         const double *a, const double *b, const double *x, double *y, double *t)
{
    if (width == 1) pass(0, QD_PARTS == 1 ? 4 : 2, A, rows, n, a, b, x, y, t);
    else pass(1, BAND, A, rows, n, a, b, x, y, t);
}
