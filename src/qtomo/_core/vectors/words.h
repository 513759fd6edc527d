/* The vector of 64-bit words, on which & ^ ~ + work, and the counting of its bits. */
#ifndef QTOMO_WORDS_H
#define QTOMO_WORDS_H

#include "simd.h"

#if QT_VECTORS
typedef qt_bits qt_words;
#else
typedef uint64_t qt_words;
#endif

QT_INLINE qt_words qt_no_bits(void) { return (qt_words){0}; }

#if QT_LANES >= 4
QT_INLINE __m256i qt_byte_counts_256(__m256i x) {
    const __m256i table = _mm256_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4,
                                           0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4);
    const __m256i low = _mm256_set1_epi8(15);
    return _mm256_add_epi8(_mm256_shuffle_epi8(table, x & low),
                           _mm256_shuffle_epi8(table, _mm256_srli_epi16(x, 4) & low));
}
#endif

/* In each byte, the number of its bits that are set. Up to 31 of these may be added. */
QT_INLINE qt_words qt_byte_counts(qt_words x) {
#if QT_LANES == 8
    __m256i low = qt_byte_counts_256(_mm512_castsi512_si256((__m512i)x));
    __m256i high = qt_byte_counts_256(_mm512_extracti64x4_epi64((__m512i)x, 1));
    return (qt_words)_mm512_inserti64x4(_mm512_castsi256_si512(low), high, 1);
#elif QT_LANES == 4
    return (qt_words)qt_byte_counts_256((__m256i)x);
#else
    x -= (x >> 1) & 0x5555555555555555ULL;
    x = (x & 0x3333333333333333ULL) + ((x >> 2) & 0x3333333333333333ULL);
    return (x + (x >> 4)) & 0x0f0f0f0f0f0f0f0fULL;
#endif
}

QT_INLINE int qt_sum_bytes(qt_words x) {
    uint64_t lanes[QT_LANES], sum = 0;
    x = (x & 0x00ff00ff00ff00ffULL) + ((x >> 8) & 0x00ff00ff00ff00ffULL);
    memcpy(lanes, &x, sizeof x);
    for (int i = 0; i < QT_LANES; i++) sum += lanes[i];
    return (int)(sum * 0x0001000100010001ULL >> 48);
}

/* The place of the lowest bit that is set, in a word that is not zero. */
QT_INLINE int qt_lowest_bit(uint64_t x) {
#if QT_VECTORS
    return __builtin_ctzll(x);
#else
    return qt_sum_bytes(qt_byte_counts(~x & (x - 1)));
#endif
}

#endif
