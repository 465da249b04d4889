/* Gauss and Gauss-Radau rules for (t + mu)^-p, p = 1 .. order, at many mu.
 *
 * With q_k, e_k the squared entries of the bidiagonal factor, the differential stationary qd
 * recurrence gives the pivots d_k of the shifted Jacobi matrix:
 *
 *     d_k = q_k + s_k,   s_{k+1} = mu + e_k s_k / d_k,   w_{k+1} = w_k q_k e_k / d_k^2.
 *
 * For p = 1, Gauss is the sum of w_k / d_k, and Radau at zero adds w_{k+1} / s_{k+1}. Higher
 * powers are Taylor coefficients in h, with mu - h unit for mu. Those of w and 1 / d are positive,
 * and those of s are negative after the first; `s` holds their moduli. Nothing is subtracted, so
 * every result has a small relative error, whatever mu is.
 */
#include "simd.h"

#define MAX_ORDER 128
/* Keeps w clear of subnormal numbers, which are slow. */
#define FLOOR 1e-280

QD_INLINE void reciprocal(int order, v8 constant, const v8 *s, v8 *r)
{
    r[0] = v8_div(v8_fill(1), constant);
    QD_UNROLL for (int n = 1; n < order; n++) {
        v8 sum = v8_mul(s[n], r[0]);
        QD_UNROLL for (int i = 1; i < n; i++) sum = v8_fma(s[n - i], r[i], sum);
        r[n] = v8_mul(sum, r[0]);
    }
}

/* x = x y, as power series. */
QD_INLINE void multiply(int order, v8 *x, const v8 *y)
{
    QD_UNROLL for (int n = order - 1; n >= 0; n--) {
        v8 sum = v8_mul(x[n], y[0]);
        QD_UNROLL for (int i = 0; i < n; i++) sum = v8_fma(x[i], y[n - i], sum);
        x[n] = sum;
    }
}

QD_INLINE void add_term(int order, double q, const v8 *s, v8 *r, v8 *w, v8 *sum)
{
    reciprocal(order, v8_add(v8_fill(q), s[0]), s, r);
    multiply(order, w, r);
    QD_UNROLL for (int n = 0; n < order; n++) sum[n] = v8_add(sum[n], w[n]);
}

QD_INLINE void descend(int order, double q, double e, v8 mu, v8 unit, const v8 *r, v8 *s, v8 *w)
{
    const v8 coupling = v8_fill(q * e);
    v8 t[MAX_ORDER];
    QD_UNROLL for (int n = 0; n < order; n++) t[n] = v8_mul(coupling, r[n]);
    s[0] = v8_fma(v8_mul(v8_fill(e), s[0]), r[0], mu);
    QD_UNROLL for (int n = 1; n < order; n++) s[n] = n == 1 ? v8_add(t[1], unit) : t[n];
    multiply(order, w, t);
    w[0] = v8_fma(unit, v8_fill(FLOOR), w[0]);
}

/* The shifts come in groups of 16: two independent chains hide the latency of the division. */
QD_INLINE void rules(int order, const double *squares, ptrdiff_t count, const double *shifts,
                     const double *units, ptrdiff_t stride, double *gauss, double *radau,
                     v8 *s, v8 *w, v8 *sum, v8 *r)
{
    QD_UNROLL for (int g = 0; g < 2; g++) {
        QD_UNROLL for (int n = 0; n < order; n++) {
            const int at = g * order + n;
            s[at] = n == 0 ? v8_load(shifts + 8 * g) : n == 1 ? v8_load(units + 8 * g) : v8_fill(0);
            w[at] = n == 0 ? v8_load(units + 8 * g) : v8_fill(0);
            sum[at] = v8_fill(0);
        }
    }
    for (ptrdiff_t j = 0; j + 1 < count; j += 2) {
        QD_UNROLL for (int g = 0; g < 2; g++) {
            const int at = g * order;
            add_term(order, squares[j], s + at, r, w + at, sum + at);
            descend(order, squares[j], squares[j + 1], v8_load(shifts + 8 * g),
                    v8_load(units + 8 * g), r, s + at, w + at);
        }
    }
    /* Radau ends with q = 0. Gauss ends with the last q, if one is left. */
    QD_UNROLL for (int g = 0; g < 2; g++)
        for (int end = 0; end < 2; end++) {
            v8 term[MAX_ORDER], total[MAX_ORDER];
            QD_UNROLL for (int n = 0; n < order; n++)
                term[n] = w[g * order + n], total[n] = sum[g * order + n];
            if (end || count % 2)
                add_term(order, end ? 0 : squares[count - 1], s + g * order, r, term, total);
            QD_UNROLL for (int n = 0; n < order; n++)
                v8_store((end ? radau : gauss) + n * stride + 8 * g, total[n]);
        }
}

#define RULES(order, size) { \
    v8 s[2 * size], w[2 * size], sum[2 * size], r[size]; \
    rules(order, squares, count, shifts, units, stride, gauss, radau, s, w, sum, r); }

void QD_NAME(sixteen_rules)(int order, const double *squares, ptrdiff_t count, const double *shifts,
                            const double *units, ptrdiff_t stride, double *gauss, double *radau)
{
    if (order == 1) RULES(1, 1)
    else if (order == 2) RULES(2, 2)
    else if (order == 4) RULES(4, 4)
    else RULES(order, MAX_ORDER)
}
