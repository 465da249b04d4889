#ifndef QUADEST_POOL_H
#define QUADEST_POOL_H

typedef void (*qd_task)(void *context, int part, int parts);

/* Run task(context, part, parts) for every part < parts, with parts <= workers, and wait. */
void qd_parallel(qd_task task, void *context, int workers);

/* Seconds on a monotonic clock. */
double qd_clock(void);

#endif
