/* A small fork-join pool. OpenMP is avoided because its GNU runtime hangs in a forked child.
 *
 * One caller owns the pool at a time. Any other runs its task alone, which gives the same result:
 * tasks reduce over fixed chunks, whatever the number of parts.
 */
#include "pool.h"

#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <time.h>

enum { MAX_WORKERS = 256, SPINS = 2000, YIELDS = 200 };

typedef struct {
    _Alignas(64) atomic_int busy;
    atomic_int asleep;
    pthread_mutex_t lock;
    pthread_cond_t wake;
} worker;

static worker team[MAX_WORKERS];
static int started = 1; /* Part 0 belongs to the caller. */
static atomic_flag owned = ATOMIC_FLAG_INIT;
static pthread_once_t registered = PTHREAD_ONCE_INIT;
static struct { qd_task task; void *context; int parts; } job;

/* Wait briefly for w->busy to take a value: the next sweep is usually microseconds away. */
static int poll_for(worker *w, int value)
{
    for (int i = 0; i < SPINS + YIELDS; i++) {
        if (atomic_load(&w->busy) == value) return 1;
        if (i >= SPINS) sched_yield();
    }
    return 0;
}

static void await(worker *w, int value)
{
    if (poll_for(w, value)) return;
    pthread_mutex_lock(&w->lock);
    atomic_fetch_add(&w->asleep, 1);
    while (atomic_load(&w->busy) != value) pthread_cond_wait(&w->wake, &w->lock);
    atomic_fetch_sub(&w->asleep, 1);
    pthread_mutex_unlock(&w->lock);
}

static void announce(worker *w, int value)
{
    atomic_store(&w->busy, value);
    if (atomic_load(&w->asleep)) {
        pthread_mutex_lock(&w->lock);
        pthread_cond_broadcast(&w->wake);
        pthread_mutex_unlock(&w->lock);
    }
}

static void *serve(void *argument)
{
    worker *w = argument;
    for (;;) {
        await(w, 1);
        job.task(job.context, (int)(w - team), job.parts);
        announce(w, 0);
    }
    return NULL;
}

#ifdef _WIN32
/* Windows has no fork, and gives Ctrl-C a thread of its own. */
static void register_fork_handler(void) {}

static int start_thread(pthread_t *thread, worker *w)
{
    return pthread_create(thread, NULL, serve, w);
}
#else
/* A forked child has none of the threads. */
static void forget_team(void)
{
    started = 1;
    atomic_flag_clear(&owned);
}

static void register_fork_handler(void) { pthread_atfork(NULL, NULL, forget_team); }

static int start_thread(pthread_t *thread, worker *w)
{
    sigset_t all, previous; /* Signals are for Python's threads. */
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &previous);
    const int error = pthread_create(thread, NULL, serve, w);
    pthread_sigmask(SIG_SETMASK, &previous, NULL);
    return error;
}
#endif

static void grow(int workers)
{
    while (started < workers) {
        worker *w = &team[started];
        pthread_t thread;
        atomic_store(&w->busy, 0);
        atomic_store(&w->asleep, 0);
        pthread_mutex_init(&w->lock, NULL);
        pthread_cond_init(&w->wake, NULL);
        if (start_thread(&thread, w) != 0) break;
        pthread_detach(thread);
        started++;
    }
}

void qd_parallel(qd_task task, void *context, int workers)
{
    if (workers > 1) pthread_once(&registered, register_fork_handler);
    if (workers <= 1 || atomic_flag_test_and_set(&owned)) {
        task(context, 0, 1);
        return;
    }
    if (workers > MAX_WORKERS) workers = MAX_WORKERS;
    if (started < workers) grow(workers);
    int parts = workers < started ? workers : started;
    job.task = task;
    job.context = context;
    job.parts = parts;
    for (int i = 1; i < parts; i++) announce(&team[i], 1);
    task(context, 0, parts);
    for (int i = 1; i < parts; i++) await(&team[i], 0);
    atomic_flag_clear(&owned);
}

double qd_clock(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}
