/* A vector of doubles, and its primitives.
 *
 * + - * / work on qt_vec, which is as wide as the flags of this translation unit allow: two lanes
 * with SSE2 or NEON, four with AVX2, eight with AVX-512. In plain C it is one double.
 *
 * MSVC compiles the code for four lanes, so that code uses no compound literal and no [] on a vector.
 */
#ifndef QTOMO_SIMD_H
#define QTOMO_SIMD_H

#include "platform.h"

#if QT_VECTORS

#if defined(__AVX512F__)
#define QT_LANES 8
#define QT_EACH(f) f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7)
#elif defined(__AVX2__)
#define QT_LANES 4
#define QT_EACH(f) f(0), f(1), f(2), f(3)
#else
#define QT_LANES 2
#define QT_EACH(f) f(0), f(1)
#endif

#if QT_CLASSES
#include "operators.h"
#else
/* Aligned like a double and free to alias, so that any double* may be cast to qt_vec*. */
typedef double qt_vec __attribute__((vector_size(8 * QT_LANES), aligned(8), may_alias));
typedef uint64_t qt_bits __attribute__((vector_size(8 * QT_LANES), aligned(8), may_alias));
#endif

#define QT_SAME(i) x
QT_INLINE qt_vec qt_splat(double x) {
#if QT_CLASSES
    return _mm256_set1_pd(x);
#else
    return (qt_vec){QT_EACH(QT_SAME)};
#endif
}

QT_INLINE qt_vec qt_abs(qt_vec x) { return (qt_vec)((qt_bits)x & 0x7fffffffffffffffULL); }

QT_INLINE qt_vec qt_where_greater(qt_vec a, qt_vec b, qt_vec x, qt_vec y) {
#if QT_LANES == 8
    return _mm512_mask_blend_pd(_mm512_cmp_pd_mask(a, b, _CMP_GT_OQ), y, x);
#elif QT_LANES == 4
    return _mm256_blendv_pd(y, x, _mm256_cmp_pd(a, b, _CMP_GT_OQ));
#else
    qt_bits mask = (qt_bits)(a > b);
    return (qt_vec)(((qt_bits)x & mask) | ((qt_bits)y & ~mask));
#endif
}

QT_INLINE qt_vec qt_sqrt(qt_vec x) {
#if QT_LANES == 8
    return _mm512_sqrt_pd(x);
#elif QT_LANES == 4
    return _mm256_sqrt_pd(x);
#elif QT_NEON
    return vsqrtq_f64(x);
#else
    return (qt_vec){sqrt(x[0]), sqrt(x[1])};
#endif
}

QT_INLINE double qt_sum(qt_vec x) {
#if QT_LANES == 8
    return _mm512_reduce_add_pd(x);
#elif QT_LANES == 4
    __m128d half = _mm_add_pd(_mm256_castpd256_pd128(x), _mm256_extractf128_pd(x, 1));
    return _mm_cvtsd_f64(half) + _mm_cvtsd_f64(_mm_unpackhi_pd(half, half));
#else
    return x[0] + x[1];
#endif
}

QT_INLINE qt_vec qt_swap_pairs(qt_vec x) {
#if QT_LANES == 8
    return _mm512_permute_pd(x, 0x55);
#elif QT_LANES == 4
    return _mm256_permute_pd(x, 5);
#else
    return (qt_vec){x[1], x[0]};
#endif
}

#define QT_PARITY(i) (i % 2 ? odd : even)
QT_INLINE qt_vec qt_alternate(double even, double odd) {
#if QT_CLASSES
    return _mm256_setr_pd(even, odd, even, odd);
#else
    return (qt_vec){QT_EACH(QT_PARITY)};
#endif
}

/* The first n <= QT_LANES doubles at p; the other lanes read as zero and are not touched. */
#if QT_LANES == 8
QT_INLINE qt_vec qt_load_first(const double *p, int n) {
    return _mm512_maskz_loadu_pd((__mmask8)((1u << n) - 1), p);
}
QT_INLINE void qt_store_first(double *p, qt_vec x, int n) {
    _mm512_mask_storeu_pd(p, (__mmask8)((1u << n) - 1), x);
}
#elif QT_LANES == 4
#define QT_FIRST(n) _mm256_cmpgt_epi64(_mm256_set1_epi64x(n), _mm256_setr_epi64x(0, 1, 2, 3))
QT_INLINE qt_vec qt_load_first(const double *p, int n) {
    return _mm256_maskload_pd(p, QT_FIRST(n));
}
QT_INLINE void qt_store_first(double *p, qt_vec x, int n) {
    _mm256_maskstore_pd(p, QT_FIRST(n), x);
}
#else
QT_INLINE qt_vec qt_load_first(const double *p, int n) {
    return (qt_vec){n > 0 ? p[0] : 0, n > 1 ? p[1] : 0};
}
QT_INLINE void qt_store_first(double *p, qt_vec x, int n) {
    if (n > 0) p[0] = x[0];
    if (n > 1) p[1] = x[1];
}
#endif

/* Transpose the QT_LANES x QT_LANES block whose rows are in[0], in[step], ... */
QT_INLINE void qt_transpose(const qt_vec *in, ptrdiff_t step, qt_vec *out, ptrdiff_t out_step) {
#if QT_LANES == 8
    __m512d a[8], b[8];
    for (int i = 0; i < 8; i += 2) {
        a[i] = _mm512_unpacklo_pd(in[i * step], in[(i + 1) * step]);
        a[i + 1] = _mm512_unpackhi_pd(in[i * step], in[(i + 1) * step]);
    }
    for (int i = 0; i < 8; i += 4)
        for (int j = i; j < i + 2; j++) {
            b[j] = _mm512_shuffle_f64x2(a[j], a[j + 2], 0x88);
            b[j + 2] = _mm512_shuffle_f64x2(a[j], a[j + 2], 0xdd);
        }
    for (int j = 0; j < 4; j++) {
        out[j * out_step] = _mm512_shuffle_f64x2(b[j], b[j + 4], 0x88);
        out[(j + 4) * out_step] = _mm512_shuffle_f64x2(b[j], b[j + 4], 0xdd);
    }
#elif QT_LANES == 4
    __m256d a[4];
    for (int i = 0; i < 4; i += 2) {
        a[i] = _mm256_unpacklo_pd(in[i * step], in[(i + 1) * step]);
        a[i + 1] = _mm256_unpackhi_pd(in[i * step], in[(i + 1) * step]);
    }
    for (int j = 0; j < 2; j++) {
        out[j * out_step] = _mm256_permute2f128_pd(a[j], a[j + 2], 0x20);
        out[(j + 2) * out_step] = _mm256_permute2f128_pd(a[j], a[j + 2], 0x31);
    }
#else
    qt_vec a = in[0], b = in[step];
    out[0] = (qt_vec){a[0], b[0]};
    out[out_step] = (qt_vec){a[1], b[1]};
#endif
}

/* 1 / x to about one ulp, for normal x. On AVX-512 two Newton steps are cheaper than dividing. */
QT_INLINE qt_vec qt_reciprocal(qt_vec x) {
#if QT_LANES == 8
    qt_vec y = _mm512_rcp14_pd(x);
    y += y * (1.0 - x * y);
    return y + y * (1.0 - x * y);
#else
    return 1.0 / x;
#endif
}

/* log x for positive normal x, to a few ulp: x = 2^e m with m near 1, then the atanh series. */
QT_INLINE qt_vec qt_log(qt_vec x) {
    const uint64_t root_half = 0x3fe6a09e667f3bcdULL, one = 0x3ff0000000000000ULL;
    qt_bits shifted = (qt_bits)x + (one - root_half);
    qt_vec e = (qt_vec)((shifted >> 52) | 0x4330000000000000ULL) - (4503599627370496.0 + 1023);
    qt_vec m = (qt_vec)((shifted & 0x000fffffffffffffULL) + root_half);
    qt_vec s = (m - 1.0) / (m + 1.0), z = s * s, z2 = z * z, z4 = z2 * z2;
    qt_vec low = (2. / 3 + 2. / 5 * z) + z2 * (2. / 7 + 2. / 9 * z);
    qt_vec high = (2. / 11 + 2. / 13 * z) + z2 * (2. / 15 + 2. / 17 * z) + 2. / 19 * z4;
    return e * 0.6931471805599453 + s * (2.0 + z * (low + z4 * high));
}

#else /* plain C */

#define QT_LANES 1
typedef double qt_vec;
QT_INLINE qt_vec qt_splat(double x) { return x; }
QT_INLINE qt_vec qt_where_greater(qt_vec a, qt_vec b, qt_vec x, qt_vec y) { return a > b ? x : y; }
QT_INLINE qt_vec qt_abs(qt_vec x) { return fabs(x); }
QT_INLINE qt_vec qt_sqrt(qt_vec x) { return sqrt(x); }
QT_INLINE double qt_sum(qt_vec x) { return x; }
/* One lane holds no complex number: callers of these two test QT_LANES first. */
QT_INLINE qt_vec qt_swap_pairs(qt_vec x) { return x; }
QT_INLINE qt_vec qt_alternate(double even, double odd) { (void)odd; return even; }
QT_INLINE qt_vec qt_load_first(const double *p, int n) { return n > 0 ? *p : 0; }
QT_INLINE void qt_store_first(double *p, qt_vec x, int n) { if (n > 0) *p = x; }
QT_INLINE void qt_transpose(const qt_vec *in, ptrdiff_t step, qt_vec *out, ptrdiff_t out_step) {
    (void)step, (void)out_step;
    *out = *in;
}
QT_INLINE qt_vec qt_reciprocal(qt_vec x) { return 1.0 / x; }
QT_INLINE qt_vec qt_log(qt_vec x) { return log(x); }

#endif

/* The complex number at p, in every pair of lanes. */
QT_INLINE qt_vec qt_pairs(const double *p) {
#if QT_LANES == 4
    return _mm256_broadcast_pd((const __m128d *)p);
#else
    return qt_alternate(p[0], p[1]);
#endif
}

/* The greater in each lane. Where either is NaN it is b, as in the x86 instructions. */
QT_INLINE qt_vec qt_max(qt_vec a, qt_vec b) {
#if QT_LANES == 8
    return _mm512_max_pd(a, b);
#elif QT_LANES == 4
    return _mm256_max_pd(a, b);
#else
    return qt_where_greater(a, b, a, b);
#endif
}

#endif
