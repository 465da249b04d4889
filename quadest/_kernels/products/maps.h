/* The sparse layout, and the passes over memory that every Krylov process is made of.
 *
 * A block holds `width` vectors interleaved: entry i of vector l is at [i * width + l]. The width
 * is 1 or a multiple of 8. Eight rows of zeros precede a block, and at least eight follow it.
 * Every pass works on chunks of QD_CHUNK rows and leaves one partial sum a chunk and a vector, so
 * that results do not depend on how the chunks are dealt to threads.
 */
#ifndef QUADEST_MAPS_H
#define QUADEST_MAPS_H

#include "dispatch.h"

enum { QD_CHUNK = 512 };

/* A slice is eight rows of one chunk, stored as slots of eight values. Its indices are:
 *   QD_DIAGONALS  one offset a slot; lane r is at (row + r, row + r + offset)
 *   QD_GATHERED   eight rows, then eight columns a slot; lane r belongs to the r-th of the rows
 *   QD_LONG_ROWS  eight rows, eight counts of slots, then eight columns a slot; each row fills
 *                 slots of its own, so that a hub pads nothing
 *   QD_NEAR       as QD_GATHERED, but the rows are followed by their least column, and the columns
 *                 are 16-bit distances from it, two to an index
 *
 * A complex matrix has slices of four complex rows, and slots of four pairs (re, im). It lists four
 * rows, counts or columns where a real one lists eight, and has no QD_NEAR. Rows, columns and
 * offsets still count reals, so they are even.
 */
enum { QD_DIAGONALS, QD_GATHERED, QD_LONG_ROWS, QD_NEAR };

static inline ptrdiff_t qd_distance(uint32_t pair, ptrdiff_t at)
{
    return at & 1 ? pair >> 16 : pair & 0xffff;
}

typedef struct {
    int64_t index;
    uint32_t slot;
    int32_t slots, row;
    int16_t kind;
    int16_t run; /* this many slices of the chunk, from here on, have the same diagonals */
} qd_slice;

typedef struct {
    const qd_slice *slices;
    const int32_t *indices;
    const double *values;
} qd_sparse;

/* The entries (j, j + offset) and (j + offset, j) of a symmetric matrix are values[j % period].
 * The values are padded like a block, and go on for a chunk beyond the period.
 */
typedef struct {
    const double *values;
    ptrdiff_t offset, period;
} qd_diagonal;

enum { QD_MOST_DIAGONALS = 32 };

/* A symmetric matrix by its main diagonal and those above it, in this order. */
typedef struct {
    const qd_diagonal *diagonals;
    int count;
} qd_stencil;

/* What a pass computes. The coefficients a, b and c have one entry a vector.
 *   QD_ENERGY         y = a t + b y + c x,  sums <x, y>
 *   QD_NORM           y = a t + b y,        sums <y, y>
 *   QD_DOT                                  sums <x, y>
 *   QD_WEIGH          y = diag(t) x,        sums <x, y>; t has width 1
 *   QD_WEIGHTED_NORM                        sums <x, diag(t) x>
 * In a sparse sweep, t is A x. A stencil has two more modes:
 *   QD_FORM                                 sums <y, scale A y>
 *   QD_STEP           y = a t + b y + c x,  sums <x, y>, <y, y> and <y, scale A y>
 * It leaves each of these three sums in its own part of `partial`, whatever the mode.
 */
enum { QD_ENERGY, QD_NORM, QD_DOT, QD_WEIGH, QD_WEIGHTED_NORM, QD_FORM, QD_STEP };

/* How far a stencil's pass has come with a chunk. */
enum { QD_UNTOUCHED, QD_UPDATED, QD_SUMMED };

typedef struct {
    int mode;
    ptrdiff_t rows, width;
    const double *t, *x, *a, *b, *c;
    double *y, *partial;
    qd_sparse matrix;
    qd_stencil stencil;
    double scale;
    char *progress;  /* of each chunk */
    ptrdiff_t first; /* the first chunk of this thread */
} qd_pass;

typedef void (*qd_kernel)(const qd_pass *pass, ptrdiff_t begin, ptrdiff_t end);
QD_DECLARE(void, qd_mix, (const qd_pass *pass, ptrdiff_t begin, ptrdiff_t end))
QD_DECLARE(void, qd_sweep, (const qd_pass *pass, ptrdiff_t begin, ptrdiff_t end))
QD_DECLARE(void, qd_complex_sweep, (const qd_pass *pass, ptrdiff_t begin, ptrdiff_t end))
QD_DECLARE(void, qd_stencil_sweep, (const qd_pass *pass, ptrdiff_t begin, ptrdiff_t end))

/* For each row, the diagonal entry and a sum over the other entries: of |a_ij| weights_j, or of
 * (scale a_ij)^2 if weights is NULL. The sparse form reads and writes blocks of width 1. */
QD_DECLARE(void, qd_sparse_sums, (const qd_sparse *matrix, ptrdiff_t slices, const double *weights,
                                  double scale, double *diagonal, double *sums))
/* The same in the even rows, with |re| + |im| for |a_ij|. */
QD_DECLARE(void, qd_complex_sums, (const qd_sparse *matrix, ptrdiff_t slices, const double *weights,
                                   double scale, double *diagonal, double *sums))
QD_DECLARE(double, qd_dense_sum, (const double *row, ptrdiff_t n, const double *weights,
                                  double scale))

#define qd_mix_for(level) QD_SELECT(qd_mix, level)
#define qd_sweep_for(level) QD_SELECT(qd_sweep, level)
#define qd_complex_sweep_for(level) QD_SELECT(qd_complex_sweep, level)
#define qd_stencil_sweep_for(level) QD_SELECT(qd_stencil_sweep, level)
#define qd_sparse_sums_at(level, ...) QD_SELECT(qd_sparse_sums, level)(__VA_ARGS__)
#define qd_complex_sums_at(level, ...) QD_SELECT(qd_complex_sums, level)(__VA_ARGS__)
#define qd_dense_sum_at(level, ...) QD_SELECT(qd_dense_sum, level)(__VA_ARGS__)

#endif
