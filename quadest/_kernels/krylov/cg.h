/* The two passes over memory that conjugate gradients need beside the product.
 *
 * All vectors are padded blocks of width 1, and work is dealt in chunks; see maps.h. D is the
 * identity if `diagonal` is NULL.
 *   qd_descend   r -= length q,  and a partial sum of <r, D r> for each chunk
 *   qd_turn      x += length p,  then p = weight D r + memory p
 */
#ifndef QUADEST_CG_H
#define QUADEST_CG_H

#include "maps.h"

typedef struct {
    ptrdiff_t rows;
    double length, weight, memory;
    const double *q, *diagonal;
    double *x, *p, *r, *partial;
} qd_update;

typedef void (*qd_updater)(const qd_update *update, ptrdiff_t begin, ptrdiff_t end);
QD_DECLARE(void, qd_descend, (const qd_update *update, ptrdiff_t begin, ptrdiff_t end))
QD_DECLARE(void, qd_turn, (const qd_update *update, ptrdiff_t begin, ptrdiff_t end))

#define qd_descend_for(level) QD_SELECT(qd_descend, level)
#define qd_turn_for(level) QD_SELECT(qd_turn, level)

#endif
