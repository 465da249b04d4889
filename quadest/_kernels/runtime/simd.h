/* Eight doubles as one value, on every instruction set.
 *
 * A file <module>_simd.c is compiled once for each instruction set, with QD_ISA set to its name.
 * QD_NAME(x) gives each copy its own symbol; dispatch.h picks one at run time.
 */
#ifndef QUADEST_SIMD_H
#define QUADEST_SIMD_H

#include <stddef.h>
#include <stdint.h>

#define QD_PASTE_(name, isa) name##_##isa
#define QD_PASTE(name, isa) QD_PASTE_(name, isa)
#define QD_NAME(name) QD_PASTE(name, QD_ISA)
#define QD_INLINE static inline __attribute__((always_inline))
#define QD_UNROLL _Pragma("GCC unroll 9")

/* <immintrin.h> takes a second to parse, so it serves only where the builtin behind it is missing. */
#ifndef __has_builtin
#define __has_builtin(name) 0
#endif

#if defined(__AVX512F__)
#define QD_WIDTH 8
#if __has_builtin(__builtin_ia32_vfmaddpd512_mask)
/* Every lane, in the current rounding mode. */
#define QD_FMA(a, b, c) __builtin_ia32_vfmaddpd512_mask(a, b, c, 0xff, 4)
#else
#include <immintrin.h>
#define QD_FMA(a, b, c) _mm512_fmadd_pd(a, b, c)
#endif
#elif defined(__AVX2__) && defined(__FMA__)
#define QD_WIDTH 4
#if __has_builtin(__builtin_ia32_vfmaddpd256)
#define QD_FMA(a, b, c) __builtin_ia32_vfmaddpd256(a, b, c)
#else
#include <immintrin.h>
#define QD_FMA(a, b, c) _mm256_fmadd_pd(a, b, c)
#endif
#else
#define QD_WIDTH 2
#define QD_FMA(a, b, c) ((a) * (b) + (c))
#endif

#define QD_PARTS (8 / QD_WIDTH)
#define QD_EACH QD_UNROLL for (int i = 0; i < QD_PARTS; i++)

typedef double qd_register __attribute__((vector_size(8 * QD_WIDTH)));
typedef double qd_unaligned __attribute__((vector_size(8 * QD_WIDTH), aligned(8), may_alias));
typedef struct { qd_register part[QD_PARTS]; } v8;

QD_INLINE v8 v8_load(const double *p)
{
    v8 r;
    QD_EACH r.part[i] = *(const qd_unaligned *)(p + i * QD_WIDTH);
    return r;
}

QD_INLINE void v8_store(double *p, v8 a)
{
    QD_EACH *(qd_unaligned *)(p + i * QD_WIDTH) = a.part[i];
}

QD_INLINE v8 v8_fill(double x)
{
    v8 r;
    QD_EACH r.part[i] = x - (qd_register){0};
    return r;
}

QD_INLINE v8 v8_add(v8 a, v8 b) { QD_EACH a.part[i] += b.part[i]; return a; }
QD_INLINE v8 v8_sub(v8 a, v8 b) { QD_EACH a.part[i] -= b.part[i]; return a; }
QD_INLINE v8 v8_mul(v8 a, v8 b) { QD_EACH a.part[i] *= b.part[i]; return a; }
QD_INLINE v8 v8_div(v8 a, v8 b) { QD_EACH a.part[i] /= b.part[i]; return a; }

/* a * b + c, fused where the instruction set has it. */
QD_INLINE v8 v8_fma(v8 a, v8 b, v8 c)
{
    QD_EACH c.part[i] = QD_FMA(a.part[i], b.part[i], c.part[i]);
    return c;
}

QD_INLINE double v8_sum(v8 a)
{
    double t[8];
    v8_store(t, a);
    return ((t[0] + t[4]) + (t[2] + t[6])) + ((t[1] + t[5]) + (t[3] + t[7]));
}

/* Scalar loads rather than the gather instruction, which microcode mitigations slow severalfold.
 * The indices may have any type.
 */
#if QD_WIDTH == 8
#define V8_OF(a, b, c, d, e, f, g, h) ((v8){{{a, b, c, d, e, f, g, h}}})
#elif QD_WIDTH == 4
#define V8_OF(a, b, c, d, e, f, g, h) ((v8){{{a, b, c, d}, {e, f, g, h}}})
#else
#define V8_OF(a, b, c, d, e, f, g, h) ((v8){{{a, b}, {c, d}, {e, f}, {g, h}}})
#endif
#define V8_GATHER(p, at) \
    V8_OF(p[at[0]], p[at[1]], p[at[2]], p[at[3]], p[at[4]], p[at[5]], p[at[6]], p[at[7]])
#define V8_LANE(a, k) (a).part[(k) / QD_WIDTH][(k) % QD_WIDTH]

#endif
