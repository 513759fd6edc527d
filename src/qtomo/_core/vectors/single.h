/* The vector of floats, as wide in bytes as simd.h's vector of doubles, and its primitives.
 *
 * Single precision only chooses a fit's steps. The result and its gap are computed in double.
 */
#ifndef QTOMO_SINGLE_H
#define QTOMO_SINGLE_H

#include "simd.h"

#if QT_VECTORS

#define QT_FLANES (2 * QT_LANES)
#if !QT_CLASSES
typedef float qt_fvec __attribute__((vector_size(8 * QT_LANES), aligned(4), may_alias));
typedef uint32_t qt_fbits __attribute__((vector_size(8 * QT_LANES), aligned(4), may_alias));
#endif

QT_INLINE qt_fvec qt_fsplat(float x) {
#if QT_CLASSES
    return _mm256_set1_ps(x);
#else
    return (qt_fvec){QT_EACH(QT_SAME), QT_EACH(QT_SAME)};
#endif
}

QT_INLINE qt_fvec qt_falternate(float even, float odd) {
#if QT_CLASSES
    return _mm256_setr_ps(even, odd, even, odd, even, odd, even, odd);
#else
    return (qt_fvec){QT_EACH(QT_PARITY), QT_EACH(QT_PARITY)};
#endif
}

QT_INLINE qt_fvec qt_fabs(qt_fvec x) { return (qt_fvec)((qt_fbits)x & 0x7fffffffu); }

QT_INLINE qt_fvec qt_fwhere_greater(qt_fvec a, qt_fvec b, qt_fvec x, qt_fvec y) {
#if QT_LANES == 8
    return _mm512_mask_blend_ps(_mm512_cmp_ps_mask(a, b, _CMP_GT_OQ), y, x);
#elif QT_LANES == 4
    return _mm256_blendv_ps(y, x, _mm256_cmp_ps(a, b, _CMP_GT_OQ));
#else
    qt_fbits mask = (qt_fbits)(a > b);
    return (qt_fvec)(((qt_fbits)x & mask) | ((qt_fbits)y & ~mask));
#endif
}

QT_INLINE qt_fvec qt_fmax(qt_fvec a, qt_fvec b) {
#if QT_LANES == 8
    return _mm512_max_ps(a, b);
#elif QT_LANES == 4
    return _mm256_max_ps(a, b);
#else
    return qt_fwhere_greater(a, b, a, b);
#endif
}

QT_INLINE qt_fvec qt_fsqrt(qt_fvec x) {
#if QT_LANES == 8
    return _mm512_sqrt_ps(x);
#elif QT_LANES == 4
    return _mm256_sqrt_ps(x);
#elif QT_NEON
    return vsqrtq_f32(x);
#else
    return (qt_fvec){sqrtf(x[0]), sqrtf(x[1]), sqrtf(x[2]), sqrtf(x[3])};
#endif
}

QT_INLINE qt_fvec qt_freciprocal(qt_fvec x) {
#if QT_LANES == 8
    qt_fvec y = _mm512_rcp14_ps(x);
    return y + y * (1.0f - x * y);
#else
    return 1.0f / x;
#endif
}

QT_INLINE float qt_fsum(qt_fvec x) {
#if QT_LANES == 8
    return _mm512_reduce_add_ps(x);
#elif QT_LANES == 4
    __m128 half = _mm_add_ps(_mm256_castps256_ps128(x), _mm256_extractf128_ps(x, 1));
    half = _mm_add_ps(half, _mm_movehl_ps(half, half));
    return _mm_cvtss_f32(half) + _mm_cvtss_f32(_mm_movehdup_ps(half));
#elif QT_NEON
    return vaddvq_f32(x);
#else
    return (x[0] + x[2]) + (x[1] + x[3]);
#endif
}

QT_INLINE qt_fvec qt_fswap_pairs(qt_fvec x) {
#if QT_LANES == 8
    return _mm512_permute_ps(x, 0xb1);
#elif QT_LANES == 4
    return _mm256_permute_ps(x, 0xb1);
#elif QT_NEON
    return vrev64q_f32(x);
#else
    return (qt_fvec){x[1], x[0], x[3], x[2]};
#endif
}

/* Lane i takes the number in lane i ^ step, for a constant step. */
#if QT_CLASSES
QT_INLINE qt_fvec qt_fpartners(qt_fvec x, int step) {
    qt_fbits lanes = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
    return _mm256_permutevar8x32_ps(x, lanes ^ (uint32_t)step);
}
QT_INLINE qt_vec qt_partners(qt_vec x, int step) {
    return _mm256_castps_pd(qt_fpartners(_mm256_castpd_ps(x), 2 * step));
}
#else
#define QT_PARTNER(i) x[((i) ^ step) % (sizeof x / sizeof x[0])]
#define QT_UPPER_PARTNER(i) QT_PARTNER(i + QT_LANES)
QT_INLINE qt_vec qt_partners(qt_vec x, int step) { return (qt_vec){QT_EACH(QT_PARTNER)}; }
QT_INLINE qt_fvec qt_fpartners(qt_fvec x, int step) {
    return (qt_fvec){QT_EACH(QT_PARTNER), QT_EACH(QT_UPPER_PARTNER)};
}
#endif

/* log x, by the method of qt_log with a shorter series. */
QT_INLINE qt_fvec qt_flog(qt_fvec x) {
    const uint32_t root_half = 0x3f3504f3u, one = 0x3f800000u;
    qt_fbits shifted = (qt_fbits)x + (one - root_half);
    qt_fvec e = (qt_fvec)((shifted >> 23) | 0x4b000000u) - (8388608.0f + 127);
    qt_fvec m = (qt_fvec)((shifted & 0x007fffffu) + root_half);
    qt_fvec s = (m - 1.0f) / (m + 1.0f), z = s * s;
    return e * 0.69314718f + s * (2.0f + z * (2.f / 3 + z * (2.f / 5 + z * (2.f / 7))));
}

/* The first n <= QT_FLANES floats at p; the other lanes read as zero and are not touched. */
#if QT_LANES == 8
QT_INLINE qt_fvec qt_fload_first(const float *p, int n) {
    return _mm512_maskz_loadu_ps((__mmask16)((1u << n) - 1), p);
}
QT_INLINE void qt_fstore_first(float *p, qt_fvec x, int n) {
    _mm512_mask_storeu_ps(p, (__mmask16)((1u << n) - 1), x);
}
#elif QT_LANES == 4
#define QT_FFIRST(n) _mm256_cmpgt_epi32(_mm256_set1_epi32(n), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7))
QT_INLINE qt_fvec qt_fload_first(const float *p, int n) {
    return _mm256_maskload_ps(p, QT_FFIRST(n));
}
QT_INLINE void qt_fstore_first(float *p, qt_fvec x, int n) {
    _mm256_maskstore_ps(p, QT_FFIRST(n), x);
}
#else
QT_INLINE qt_fvec qt_fload_first(const float *p, int n) {
    return (qt_fvec){n > 0 ? p[0] : 0, n > 1 ? p[1] : 0, n > 2 ? p[2] : 0, n > 3 ? p[3] : 0};
}
QT_INLINE void qt_fstore_first(float *p, qt_fvec x, int n) {
    for (int i = 0; i < n; i++) p[i] = x[i];
}
#endif

/* Transpose the QT_FLANES x QT_FLANES block whose rows are in[0], in[step], ...
 *
 * Once pairs of rows are interleaved, each two floats move as one double.
 */
QT_INLINE void qt_ftranspose(const qt_fvec *in, ptrdiff_t step, qt_fvec *out, ptrdiff_t out_step) {
    qt_vec low[QT_LANES], high[QT_LANES], columns[2][QT_LANES];
    for (int i = 0; i < QT_LANES; i++) {
        qt_fvec a = in[2 * i * step], b = in[(2 * i + 1) * step];
#if QT_LANES == 8
        low[i] = (qt_vec)_mm512_unpacklo_ps(a, b), high[i] = (qt_vec)_mm512_unpackhi_ps(a, b);
#elif QT_LANES == 4
        low[i] = _mm256_castps_pd(_mm256_unpacklo_ps(a, b));
        high[i] = _mm256_castps_pd(_mm256_unpackhi_ps(a, b));
#elif QT_NEON
        low[i] = (qt_vec)vzip1q_f32(a, b), high[i] = (qt_vec)vzip2q_f32(a, b);
#else
        low[i] = (qt_vec)(qt_fvec){a[0], b[0], a[1], b[1]};
        high[i] = (qt_vec)(qt_fvec){a[2], b[2], a[3], b[3]};
#endif
    }
    qt_transpose(low, 1, columns[0], 1);
    qt_transpose(high, 1, columns[1], 1);
    for (int j = 0; j < QT_LANES; j++)
        for (int h = 0; h < 2; h++)
#if QT_CLASSES
            out[(j / 2 * 4 + 2 * h + j % 2) * out_step] = _mm256_castpd_ps(columns[h][j]);
#else
            out[(j / 2 * 4 + 2 * h + j % 2) * out_step] = (qt_fvec)columns[h][j];
#endif
}

/* These two convert between a vector of doubles and the same number of floats. */
QT_INLINE void qt_store_narrow(float *p, qt_vec x) {
#if QT_LANES == 8
    _mm256_storeu_ps(p, _mm512_cvtpd_ps(x));
#elif QT_LANES == 4
    _mm_storeu_ps(p, _mm256_cvtpd_ps(x));
#elif QT_NEON
    vst1_f32(p, vcvt_f32_f64(x));
#else
    p[0] = (float)x[0], p[1] = (float)x[1];
#endif
}

QT_INLINE qt_vec qt_widen(const float *p) {
#if QT_LANES == 8
    return _mm512_cvtps_pd(_mm256_loadu_ps(p));
#elif QT_LANES == 4
    return _mm256_cvtps_pd(_mm_loadu_ps(p));
#elif QT_NEON
    return vcvt_f64_f32(vld1_f32(p));
#else
    return (qt_vec){p[0], p[1]};
#endif
}

#else /* plain C */

#define QT_FLANES 1
typedef float qt_fvec;
QT_INLINE qt_fvec qt_fsplat(float x) { return x; }
QT_INLINE qt_fvec qt_falternate(float even, float odd) { (void)odd; return even; }
QT_INLINE qt_fvec qt_fabs(qt_fvec x) { return fabsf(x); }
QT_INLINE qt_fvec qt_fwhere_greater(qt_fvec a, qt_fvec b, qt_fvec x, qt_fvec y) { return a > b ? x : y; }
QT_INLINE qt_fvec qt_fmax(qt_fvec a, qt_fvec b) { return a > b ? a : b; }
QT_INLINE qt_fvec qt_fsqrt(qt_fvec x) { return sqrtf(x); }
QT_INLINE qt_fvec qt_freciprocal(qt_fvec x) { return 1.0f / x; }
QT_INLINE float qt_fsum(qt_fvec x) { return x; }
QT_INLINE qt_fvec qt_fswap_pairs(qt_fvec x) { return x; }
QT_INLINE qt_vec qt_partners(qt_vec x, int step) { (void)step; return x; }
QT_INLINE qt_fvec qt_fpartners(qt_fvec x, int step) { (void)step; return x; }
QT_INLINE qt_fvec qt_flog(qt_fvec x) { return logf(x); }
QT_INLINE qt_fvec qt_fload_first(const float *p, int n) { return n > 0 ? *p : 0; }
QT_INLINE void qt_fstore_first(float *p, qt_fvec x, int n) { if (n > 0) *p = x; }
QT_INLINE void qt_ftranspose(const qt_fvec *in, ptrdiff_t step, qt_fvec *out, ptrdiff_t out_step) {
    (void)step, (void)out_step;
    *out = *in;
}
QT_INLINE void qt_store_narrow(float *p, qt_vec x) { *p = (float)x; }
QT_INLINE qt_vec qt_widen(const float *p) { return *p; }

#endif

/* The complex number at p, in every pair of lanes. Its two floats move as one double. */
QT_INLINE qt_fvec qt_fpairs(const float *p) {
#if QT_LANES == 4
    double both;
    memcpy(&both, p, sizeof both);
    return _mm256_castpd_ps(_mm256_set1_pd(both));
#else
    return qt_falternate(p[0], p[1]);
#endif
}

/* Arrays are padded to a multiple of this. It fills whole vectors of either kind, and suits loops
 * that take four numbers at a time. */
#define QT_PAD (QT_FLANES < 4 ? 4 : QT_FLANES)

#endif
