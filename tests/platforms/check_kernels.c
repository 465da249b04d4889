/* The thread pool and the vector code against plain loops, for a platform without a Python build.
 *
 * Most data are small integers, so that results must agree exactly in any order of summation.
 */
#include <math.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

#include "cg.h"
#include "maps.h"
#include "pool.h"
#include "residual.h"

QD_DECLARE(void, dense_pair, (const double *, ptrdiff_t, ptrdiff_t, ptrdiff_t, const double *,
                              const double *, const double *, double *, double *))
QD_DECLARE(void, sixteen_rules, (int, const double *, ptrdiff_t, const double *, const double *,
                                 ptrdiff_t, double *, double *))
QD_DECLARE(void, eight_sweeps, (double *, double *, ptrdiff_t, const double *))

enum { CHUNKS = 5, ROWS = CHUNKS * QD_CHUNK, LINE = 40, PAD = 8 * (LINE + 8) };

static int level, failures;
static const double twos[8] = {2, 2, 2, 2, 2, 2, 2, 2}, ones[8] = {1, 1, 1, 1, 1, 1, 1, 1};

static void expect(int holds, const char *what)
{
    if (!holds) failures++, printf("FAILED at level %d: %s\n", level, what);
}

/* Random integers between zeros. */
static double *block(ptrdiff_t size)
{
    double *data = (double *)calloc(size + 2 * PAD, sizeof(double)) + PAD;
    for (ptrdiff_t i = 0; i < size; i++) data[i] = rand() % 19 - 9;
    return data;
}

static double total(const double *terms, ptrdiff_t count)
{
    return count ? terms[0] + total(terms + 1, count - 1) : 0;
}

static void add_part(void *sum, int part, int parts)
{
    for (int i = part; i < 100; i += parts) atomic_fetch_add((atomic_int *)sum, i);
}

static void *call_the_pool(void *sum)
{
    for (int round = 0; round < 500; round++) qd_parallel(add_part, sum, 1 + round % 4);
    return NULL;
}

static void count_parts(void *count, int part, int parts) { atomic_fetch_add((atomic_int *)count, 1); }

static void check_pool(void)
{
    const double start = qd_clock();
    atomic_int count = 0, sum = 0;
    pthread_t callers[3];
    qd_parallel(count_parts, &count, 4);
    expect(count == 4, "the pool starts its threads");
    for (int i = 0; i < 3; i++) pthread_create(callers + i, NULL, call_the_pool, &sum);
    for (int i = 0; i < 3; i++) pthread_join(callers[i], NULL);
    expect(sum == 3 * 500 * 4950, "callers share the pool");
    expect(qd_clock() > start, "the clock runs");
}

typedef struct { qd_kernel kernel; qd_pass pass; } job;

static void run_part(void *context, int part, int parts)
{
    job own = *(job *)context;
    own.pass.first = CHUNKS * part / parts;
    own.kernel(&own.pass, own.pass.first, CHUNKS * (part + 1) / parts);
}

/* y = 2 t + y + x on two threads, where t = A x is the caller's. */
static void check_pass(const char *name, qd_kernel kernel, qd_pass p, const double *t)
{
    double partial[3 * 8 * CHUNKS] = {0}, *before = block(ROWS * p.width), dot = 0;
    char progress[CHUNKS] = {0};
    int same = 1;
    p.y = block(ROWS * p.width), p.rows = ROWS, p.partial = partial, p.progress = progress;
    p.a = twos, p.b = p.c = ones, p.t = t;
    for (ptrdiff_t i = 0; i < ROWS * p.width; i++) before[i] = p.y[i];
    qd_parallel(run_part, &(job){kernel, p}, 2);
    for (ptrdiff_t i = 0; i < ROWS * p.width; i++) {
        same &= p.y[i] == 2 * t[i] + before[i] + p.x[i];
        dot += p.x[i] * p.y[i];
    }
    expect(same && dot == total(partial, CHUNKS * p.width), name);
}

/* Slices of one slot: real ones of scattered columns, or complex ones on the diagonal. */
static void check_slices(ptrdiff_t width, int is_complex)
{
    static qd_slice slices[ROWS / 8];
    static int32_t indices[2 * ROWS];
    const double *values = block(ROWS), *x = block(ROWS * width);
    double *t = block(ROWS * width);
    for (int i = 0; i < ROWS; i++) {
        const int s = i / 8, column = rand() % ROWS, re = i & ~1;
        slices[s] = (qd_slice){16 * s, s, 1, 8 * s, is_complex ? QD_DIAGONALS : QD_GATHERED, 1};
        indices[16 * s + i % 8] = is_complex ? 0 : i, indices[16 * s + 8 + i % 8] = column;
        for (int l = 0; l < width; l++)
            t[i * width + l] = !is_complex ? values[i] * x[column * width + l]
                : values[re] * x[i * width + l]
                  + (i % 2 ? 1 : -1) * values[re + 1] * x[(i ^ 1) * width + l];
    }
    const qd_pass p = {QD_ENERGY, .width = width, .x = x, .matrix = {slices, indices, values}};
    if (is_complex) check_pass("complex slices", qd_complex_sweep_for(level), p, t);
    else check_pass("real slices", qd_sweep_for(level), p, t), check_pass("mix", qd_mix_for(level), p, t);
}

static void check_stencil(ptrdiff_t width)
{
    const qd_diagonal diagonals[3] = {
        {block(ROWS), 0, ROWS}, {block(ROWS - 1), 1, ROWS}, {block(ROWS - LINE), LINE, ROWS},
    };
    const double *x = block(ROWS * width);
    double *t = block(ROWS * width);
    for (ptrdiff_t at = 0; at < ROWS * width; at++) {
        t[at] = diagonals[0].values[at / width] * x[at];
        for (const qd_diagonal *d = diagonals + 1; d < diagonals + 3; d++)
            t[at] += d->values[at / width] * x[at + d->offset * width]
                     + d->values[at / width - d->offset] * x[at - d->offset * width];
    }
    const qd_pass p = {QD_STEP, .width = width, .x = x, .stencil = {diagonals, 3}, .scale = 1};
    check_pass("stencil", qd_stencil_sweep_for(level), p, t);
}

static void check_descent(void)
{
    double partial[CHUNKS], *q = block(ROWS), *r = block(ROWS), squares = 0;
    for (int i = 0; i < ROWS; i++) squares += (r[i] - 3 * q[i]) * (r[i] - 3 * q[i]);
    qd_descend_for(level)(&(qd_update){ROWS, 3, .q = q, .r = r, .partial = partial}, 0, CHUNKS);
    expect(total(partial, CHUNKS) == squares, "conjugate gradients");
}

static void check_dense_pair(void)
{
    enum { M = 21, N = 35 };
    double *A = block(M * N), *x = block(N), y[M] = {0}, t[N] = {0}, energy = 0, squares = 0;
    QD_SELECT(dense_pair, level)(A, M, N, 1, ones, ones, x, y, t);
    for (int j = 0; j < N; j++) energy += x[j] * t[j];
    for (int i = 0; i < M; i++) {
        double product = 0;
        for (int j = 0; j < N; j++) product += A[i * N + j] * x[j];
        squares += product * product;
    }
    expect(energy == squares, "a dense pair of products");
}

/* The rounding error of a product of integers must come out exactly: that needs a true fma. */
static void check_residual(void)
{
    int exact = 1;
    for (int round = 0; round < 100000; round++) {
        int64_t factors[2] = {1, 1};
        for (int i = 0; i < 8; i++) factors[i % 2] = factors[i % 2] << 13 | rand() % 8192;
        double a = factors[0], x = factors[1], high = 0, low = 0;
        const qd_residual task = {1, 1, 1, 1, NULL, NULL, &a, &x, 1, &high, &low};
        qd_subtract_rows_at(level, &task, 0, 1);
        exact &= (__int128)high + (__int128)low == -(__int128)factors[0] * factors[1];
    }
    expect(exact, "a residual in twice the precision");
}

static void check_rules(void)
{
    /* The Jacobi matrix of the squares (2, 3, 5) is [[2, sqrt 6], [sqrt 6, 8]]. */
    double shifts[16], units[16], gauss[16], radau[16], d[50], e[50], moments[2] = {0};
    for (int i = 0; i < 16; i++) shifts[i] = i + 1, units[i] = 1;
    QD_SELECT(sixteen_rules, level)(1, (double[]){2, 3, 5}, 3, shifts, units, 16, gauss, radau);
    for (int i = 0; i < 16; i++)
        expect(fabs(gauss[i] * (3 + i - 6.0 / (9 + i)) - 1) < 1e-14, "rules of a bidiagonal");

    /* A similarity keeps the trace of a matrix and that of its square. */
    for (int i = 0; i < 50; i++) d[i] = sin(i), e[i] = i < 49 ? 0.25 : 0;
    for (int i = 0; i < 50; i++) moments[0] += d[i], moments[1] += d[i] * d[i] + 2 * e[i];
    QD_SELECT(eight_sweeps, level)(d, e, 50, (double[]){-0.9, -0.6, -0.3, 0.1, 0.2, 0.5, 0.8, 1.1});
    for (int i = 0; i < 50; i++) moments[0] -= d[i], moments[1] -= d[i] * d[i] + 2 * e[i];
    expect(d[1] != sin(1) && fabs(moments[0]) + fabs(moments[1]) < 1e-12, "QL sweeps");
}

int main(void)
{
    check_pool();
    for (level = 0; level <= qd_best_level(); level++) {
        for (ptrdiff_t width = 1; width <= 8; width += 7)
            check_slices(width, 0), check_slices(width, 1), check_stencil(width);
        check_descent(), check_dense_pair(), check_residual(), check_rules();
    }
    printf("%d instruction sets, %d failures\n", level, failures);
    return failures != 0;
}
