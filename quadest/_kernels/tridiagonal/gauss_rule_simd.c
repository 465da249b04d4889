/* Eight QL sweeps at once, and Newton steps and first components at eight eigenvalues at once. */
#include "simd.h"

typedef int64_t mask __attribute__((vector_size(8 * QD_WIDTH)));

QD_INLINE qd_register magnitude(qd_register x) { return (qd_register)((mask)x & INT64_MAX); }

QD_INLINE qd_register choose(mask condition, qd_register yes, qd_register no)
{
    return (qd_register)(((mask)yes & condition) | ((mask)no & ~condition));
}

/* Move every lane up by one, and put x into the first. */
QD_INLINE v8 push(v8 a, double x)
{
    return V8_OF(x, V8_LANE(a, 0), V8_LANE(a, 1), V8_LANE(a, 2), V8_LANE(a, 3), V8_LANE(a, 4),
                 V8_LANE(a, 5), V8_LANE(a, 6));
}

/* The sweeps of root_free_ql in gauss_rule.pyx for eight shifts, over rows n - 1 to 0.
 *
 * A sweep is one chain of divisions, each waiting for the last. Here each lane has a sweep of its
 * own, and follows the lane before it at a distance of two rows, taking the entries that it leaves.
 * A square of zero starts a sweep afresh, which also carries the lanes into the matrix and out of it.
 */
void QD_NAME(eight_sweeps)(double *d, double *squares, ptrdiff_t n, const double *shifts)
{
    const v8 zero = v8_fill(0), one = v8_fill(1), shift = v8_load(shifts);
    v8 gamma = zero, p = one, c = one, s = zero, diagonal = zero, square = zero;
    for (ptrdiff_t row = n - 1; row >= -15; row--) {
        diagonal = push(diagonal, row >= 0 ? d[row] : 0);
        square = push(square, row >= 0 ? squares[row] : 0);
        QD_EACH {
            const mask coupled = square.part[i] > 1e-31;
            const qd_register e = choose(coupled, square.part[i], zero.part[i]);
            const qd_register q = choose(coupled, p.part[i], one.part[i]);
            const qd_register reciprocal = 1 / (q + e), previous = gamma.part[i];
            const qd_register numerator = q * (diagonal.part[i] - shift.part[i]) - e * previous;
            const mask regular = q > 1e-200;
            gamma.part[i] = numerator * reciprocal;
            diagonal.part[i] = previous + (diagonal.part[i] - gamma.part[i]);
            square.part[i] = s.part[i] * (p.part[i] + e);
            s.part[i] = e * reciprocal;
            p.part[i] = choose(regular, gamma.part[i] * (numerator * (1 / q)), c.part[i] * e);
            c.part[i] = choose(regular, q * reciprocal, zero.part[i]);
        }
        if (row + 15 < n) d[row + 15] = V8_LANE(diagonal, 7), squares[row + 15] = V8_LANE(square, 7);
    }
}

/* The state of an elimination in row k, for the vector z that solves the rows already passed. */
typedef struct {
    v8 update;  /* what those rows subtract from the pivot */
    v8 squares; /* the sum of (z[j] / z[k])^2 over those rows */
} Sweep;

/* Pass one row, and return z[k] / z[next], up to its sign. */
QD_INLINE v8 eliminate(Sweep *sweep, v8 pivot, double beta)
{
    /* A pivot that has cancelled completely is replaced, far below its rounding error. */
    v8 least = v8_fill(0x1p-80 * beta + 0x1p-1000);
    QD_EACH pivot.part[i] =
        choose(magnitude(pivot.part[i]) < least.part[i], least.part[i], pivot.part[i]);
    v8 ratio = v8_div(v8_fill(beta), pivot), square = v8_mul(ratio, ratio);
    sweep->update = v8_mul(v8_fill(beta), ratio);
    sweep->squares = v8_fma(square, sweep->squares, square);
    return ratio;
}

/* Each vector comes from the twisted factorization with the least twist pivot, so both recurrences
 * run in the direction in which it grows. It is evaluated at the node and `offset` beyond, with
 * one twist, and interpolated at the end of the Newton step. That point lies between two floating
 * point numbers, and near the end of an interval the weight changes from one to the next.
 *
 * `beta` has n entries, the last zero. `work` holds 32 n doubles.
 */
void QD_NAME(refine_nodes)(const double *alpha, const double *beta, ptrdiff_t n,
                           const double *nodes, double offset, double *work, double *steps,
                           double *first)
{
    const v8 zero = v8_fill(0), one = v8_fill(1);
    const v8 at[2] = {v8_load(nodes), v8_add(v8_load(nodes), v8_fill(offset))};
    Sweep up[2] = {{zero, zero}, {zero, zero}}, down[2] = {{zero, zero}, {zero, zero}};

    for (ptrdiff_t k = n - 1; k >= 0; k--) {
        QD_UNROLL for (int j = 0; j < 2; j++) {
            v8_store(work + 32 * k + 16 * j, up[j].update);
            v8_store(work + 32 * k + 16 * j + 8, up[j].squares);
            v8 pivot = v8_sub(v8_sub(v8_fill(alpha[k]), at[j]), up[j].update);
            eliminate(up + j, pivot, k ? beta[k - 1] : 0);
        }
    }

    v8 twist = v8_fill(__builtin_inf());
    v8 top[2] = {one, one}, best_top[2] = {zero, zero}, best_squares[2] = {zero, zero};
    for (ptrdiff_t k = 0; k < n; k++) {
        mask better[QD_PARTS];
        QD_UNROLL for (int j = 0; j < 2; j++) {
            v8 pivot = v8_sub(v8_sub(v8_fill(alpha[k]), at[j]), down[j].update);
            if (j == 0) {
                v8 gamma = v8_sub(pivot, v8_load(work + 32 * k));
                v8 squares = v8_add(down[0].squares, v8_load(work + 32 * k + 8));
                /* Pivots at the level of rounding say nothing; there the norm decides. */
                QD_EACH better[i] = magnitude(gamma.part[i]) + 0x1p-60 * squares.part[i]
                                    < magnitude(twist.part[i]) + 0x1p-60 * best_squares[0].part[i];
                QD_EACH twist.part[i] = choose(better[i], gamma.part[i], twist.part[i]);
            }
            v8 squares = v8_add(down[j].squares, v8_load(work + 32 * k + 16 * j + 8));
            QD_EACH {
                best_top[j].part[i] = choose(better[i], top[j].part[i], best_top[j].part[i]);
                best_squares[j].part[i] =
                    choose(better[i], squares.part[i], best_squares[j].part[i]);
            }
            top[j] = v8_mul(top[j], eliminate(down + j, pivot, beta[k]));
            /* Subnormal numbers are slow, and a localised vector would pass through them all. */
            QD_EACH top[j].part[i] =
                choose(magnitude(top[j].part[i]) < 0x1p-1000, zero.part[i], top[j].part[i]);
        }
    }

    double component[2][8], norm[2][8];
    for (int j = 0; j < 2; j++) {
        v8_store(component[j], best_top[j]);
        v8_store(norm[j], v8_add(one, best_squares[j]));
    }
    v8_store(steps, twist);
    for (int i = 0; i < 8; i++) {
        double here = __builtin_fabs(component[0][i]) / __builtin_sqrt(norm[0][i]);
        double beyond = __builtin_fabs(component[1][i]) / __builtin_sqrt(norm[1][i]);
        steps[i] /= norm[0][i];
        first[i] = here + (beyond - here) * (steps[i] / ((nodes[i] + offset) - nodes[i]));
    }
}
