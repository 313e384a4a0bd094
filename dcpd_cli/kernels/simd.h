/* Four doubles or eight floats at a time, for the Cython loops: AVX2 where there is one, SSE2 or NEON elsewhere. */
#include <stdint.h>

typedef double dcpd_vec __attribute__((vector_size(32), aligned(8), may_alias));
typedef float dcpd_floats __attribute__((vector_size(32), aligned(4), may_alias));
typedef int64_t dcpd_bits __attribute__((vector_size(32)));

#define dcpd_splat(x) ((dcpd_vec){(x), (x), (x), (x)})
#define dcpd_load(p) (*(const dcpd_vec *)(p))
#define dcpd_widen(p) ((dcpd_vec){(p)[0], (p)[1], (p)[2], (p)[3]})
#define dcpd_store(p, v) (*(dcpd_vec *)(p) = (v))
#define dcpd_splat_floats(x) ((dcpd_floats){(x), (x), (x), (x), (x), (x), (x), (x)})
#define dcpd_load_floats(p) (*(const dcpd_floats *)(p))
#define dcpd_store_floats(p, v) (*(dcpd_floats *)(p) = (v))
#define dcpd_total(v) (((v)[0] + (v)[1]) + ((v)[2] + (v)[3]))
#define dcpd_positive(v) ({ dcpd_vec v_ = (v); (dcpd_vec)((dcpd_bits)v_ & (v_ > dcpd_splat(0.0))); })

/* The return type of a loop that is compiled twice, with all that it calls; the loader picks a version. */
#if !defined(__x86_64__) || !defined(__GLIBC__) || defined(__clang__)
#define dcpd_cloned void
#elif __GNUC__ >= 12 /* which can also test for fused multiply-adds */
#define dcpd_cloned __attribute__((target_clones("arch=x86-64-v3", "default"), flatten)) void
#else
#define dcpd_cloned __attribute__((target_clones("avx2", "default"), flatten)) void
#endif
