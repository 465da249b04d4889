/* The run-time choice among the copies of a <module>_simd.c; see simd.h.
 *
 *     QD_DECLARE(void, name, (double *x, ptrdiff_t n))     declares every copy of a function
 *     QD_SELECT(name, level)                               is the copy for runtime.simd_level()
 */
#ifndef QUADEST_DISPATCH_H
#define QUADEST_DISPATCH_H

#include <stddef.h>
#include <stdint.h>

#if defined(__x86_64__)
#define QD_DECLARE(type, name, arguments) \
    type name##_baseline arguments; type name##_avx2 arguments; type name##_avx512 arguments;
#define QD_SELECT(name, level) \
    ((level) == 2 ? name##_avx512 : (level) == 1 ? name##_avx2 : name##_baseline)

static inline int qd_best_level(void)
{
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
    return 1 + (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")
                && __builtin_cpu_supports("avx512vl"));
}
#else
#define QD_DECLARE(type, name, arguments) type name##_baseline arguments;
#define QD_SELECT(name, level) (name##_baseline)

static inline int qd_best_level(void) { return 0; }
#endif

#endif
