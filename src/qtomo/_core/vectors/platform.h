/* What differs between compilers and systems, vectors aside: inlining, the processor's features, a
 * clock, and atomic operations.
 *
 * It also chooses the form of the vectors. GCC and Clang have vector types. MSVC has none, so its
 * AVX2 set is compiled as C++, with QT_CLASSES. Anything else, and QT_PLAIN_C, gets plain numbers.
 */
#ifndef QTOMO_PLATFORM_H
#define QTOMO_PLATFORM_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifndef QT_CLASSES
#define QT_CLASSES 0
#endif

#if QT_CLASSES || (defined(__GNUC__) && !defined(QT_PLAIN_C))
#define QT_VECTORS 1
#else
#define QT_VECTORS 0
#endif

#if defined(__x86_64__) || (defined(_M_X64) && !defined(_M_ARM64EC))
#define QT_X86 1
#else
#define QT_X86 0
#endif

#if QT_VECTORS && defined(__aarch64__)
#define QT_NEON 1
#else
#define QT_NEON 0
#endif

#ifdef _WIN32
#include <intrin.h>
#endif
#if QT_VECTORS && QT_X86
#include <immintrin.h>
#elif QT_NEON
#include <arm_neon.h>
#endif

/* ---- Inlining and fusing ---- */

#if !QT_VECTORS
#define QT_ALWAYS inline
#elif defined(_MSC_VER)
#define QT_ALWAYS __forceinline
#else
#define QT_ALWAYS inline __attribute__((always_inline, unused))
#endif
#define QT_INLINE static QT_ALWAYS

/* Fixed-size kernels are `cdef inline` functions called with constants, so inlining must happen. */
#if QT_VECTORS && defined(CYTHON_INLINE) && (defined(__OPTIMIZE__) || defined(_MSC_VER))
#undef CYTHON_INLINE
#define CYTHON_INLINE QT_ALWAYS
#endif

/* Whether MSVC fuses a * b + c by default depends on its version, and no flag suits them all. */
#if defined(_MSC_VER) && defined(QT_UNFUSED)
#pragma fp_contract(off)
#elif defined(_MSC_VER)
#pragma fp_contract(on)
#endif

/* ---- The processor ---- */

#if QT_X86 && (defined(_WIN32) || defined(__GNUC__))

#ifdef _WIN32
static inline void qt_cpuid(int leaf, int *words) { __cpuidex(words, leaf, 0); }
#else
#include <cpuid.h>
static inline void qt_cpuid(int leaf, int *words) {
    __cpuid_count(leaf, 0, words[0], words[1], words[2], words[3]);
}
#endif

/* XCR0: which registers the operating system saves. */
static inline uint32_t qt_saved_registers(void) {
#ifdef __GNUC__ /* whose _xgetbv needs a compiler flag */
    uint32_t low, high;
    __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return low;
#else
    return (uint32_t)_xgetbv(0);
#endif
}

/* Whether the processor has AVX, FMA and these `features` of CPUID's leaf 7, and the operating
 * system saves these `registers`. */
static inline int qt_runs(uint32_t features, uint32_t registers) {
    const uint32_t fma = 1u << 12, osxsave = 1u << 27, avx = 1u << 28, basic = fma | osxsave | avx;
    int words[4];
    qt_cpuid(0, words);
    if (words[0] < 7) return 0;
    qt_cpuid(1, words);
    if (((uint32_t)words[2] & basic) != basic) return 0;
    qt_cpuid(7, words);
    return ((uint32_t)words[1] & features) == features &&
           (qt_saved_registers() & registers) == registers;
}

#else
static inline int qt_runs(uint32_t features, uint32_t registers) {
    (void)features, (void)registers;
    return 0;
}
#endif

static inline int qt_runs_avx2(void) {
    const uint32_t avx2 = 1u << 5, xmm_and_ymm = 0x06;
#ifdef _MSC_VER /* /arch:AVX2 lets it use BMI1 and BMI2 too */
    return qt_runs(avx2 | 1u << 3 | 1u << 8, xmm_and_ymm);
#else
    return qt_runs(avx2, xmm_and_ymm);
#endif
}

static inline int qt_runs_avx512(void) {
    const uint32_t f = 1u << 16, dq = 1u << 17, bw = 1u << 30, vl = 1u << 31, masks_and_zmm = 0xe0;
    return qt_runs_avx2() && qt_runs(f | dq | bw | vl, masks_and_zmm);
}

/* Start to load the cache line that is `ahead` bytes after p. That address need not be valid. */
QT_INLINE void qt_prefetch(const void *p, size_t ahead) {
#if QT_CLASSES
    _mm_prefetch((const char *)((uintptr_t)p + ahead), _MM_HINT_T0);
#elif QT_VECTORS
    __builtin_prefetch((const void *)((uintptr_t)p + ahead));
#else
    (void)p, (void)ahead;
#endif
}

/* ---- A clock that is never set back or forward ---- */

#ifdef _WIN32
/* Declared here, since windows.h would define names such as `near` and `small` as macros. */
#ifdef __cplusplus
extern "C" {
#endif
union _LARGE_INTEGER;
__declspec(dllimport) int __stdcall QueryPerformanceCounter(union _LARGE_INTEGER *);
__declspec(dllimport) int __stdcall QueryPerformanceFrequency(union _LARGE_INTEGER *);
#ifdef __cplusplus
}
#endif
QT_INLINE double qt_seconds(void) {
    int64_t ticks, rate;
    QueryPerformanceCounter((union _LARGE_INTEGER *)&ticks);
    QueryPerformanceFrequency((union _LARGE_INTEGER *)&rate);
    return (double)ticks / (double)rate;
}
#else
#include <time.h>
QT_INLINE double qt_seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}
#endif

/* ---- Store or add a value, and return the previous one, atomically ---- */

#if defined(_WIN32)
QT_INLINE long qt_exchange(long *flag, long value) { return _InterlockedExchange(flag, value); }
QT_INLINE long qt_add(long *counter, long amount) { return _InterlockedExchangeAdd(counter, amount); }
#elif defined(__GNUC__)
QT_INLINE long qt_exchange(long *flag, long value) {
    return __atomic_exchange_n(flag, value, __ATOMIC_ACQ_REL);
}
QT_INLINE long qt_add(long *counter, long amount) {
    return __atomic_fetch_add(counter, amount, __ATOMIC_ACQ_REL);
}
#else
#include <stdatomic.h>
QT_INLINE long qt_exchange(long *flag, long value) {
    return atomic_exchange((_Atomic long *)flag, value);
}
QT_INLINE long qt_add(long *counter, long amount) {
    return atomic_fetch_add((_Atomic long *)counter, amount);
}
#endif

#endif
