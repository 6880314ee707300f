/* Vector types and the register tiles that the kernels share.
 *
 * These are the vector extensions of GCC and Clang, so one source gives SSE2, AVX2 and NEON code.
 * The build defines REAL_BYTES. A vector is as wide as the target's registers: wider ones spill.
 */
#include <float.h>
#include <math.h>
#include <string.h>

#include "tiles.h"

#ifdef __AVX2__
#define VECTOR_BYTES 32
#else
#define VECTOR_BYTES 16
#endif
#define LANES (VECTOR_BYTES / REAL_BYTES)

#if REAL_BYTES == 4
typedef float real;
typedef int32_t lane_int;
#define root sqrtf
#define TINY FLT_MIN
#define EPSILON FLT_EPSILON
#else
typedef double real;
typedef int64_t lane_int;
#define root sqrt
#define TINY DBL_MIN
#define EPSILON DBL_EPSILON
#endif

typedef real vec __attribute__((vector_size(VECTOR_BYTES), may_alias));
typedef lane_int ivec __attribute__((vector_size(VECTOR_BYTES), may_alias));

#define INLINE static inline __attribute__((always_inline))
#define AT(pointer) (*(vec *)(pointer))

#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (ivec){__VA_ARGS__})
#endif

/* Run `call` with N as a constant equal to `count`, so that N accumulators live in registers. */
#define MAX_VECTORS 12
#define CASE(n, call) case n: { enum { N = n }; call; break; }
#define WITH_CONSTANT(count, call)                                                     \
    switch (count) {                                                                   \
        CASE(1, call) CASE(2, call) CASE(3, call) CASE(4, call) CASE(5, call)          \
        CASE(6, call) CASE(7, call) CASE(8, call) CASE(9, call) CASE(10, call)         \
        CASE(11, call) CASE(12, call)                                                  \
    }

#define UP_TO_3(count, call) switch (count) { CASE(1, call) CASE(2, call) CASE(3, call) }
#define UP_TO_6(count, call)                                                           \
    switch (count) {                                                                   \
        CASE(1, call) CASE(2, call) CASE(3, call) CASE(4, call) CASE(5, call)          \
        CASE(6, call)                                                                  \
    }

INLINE int64_t smaller(int64_t a, int64_t b) { return a < b ? a : b; }

/* The size of the next piece when `left` is cut into near-equal pieces of at most `most`. */
INLINE int64_t next_piece(int64_t left, int64_t most) {
    return left <= most ? left : left < 2 * most ? (left + 1) / 2 : most;
}

INLINE real sum_lanes(vec v) {
#if LANES == 8
    v += SHUFFLE(v, v, 4, 5, 6, 7, 0, 1, 2, 3);
    v += SHUFFLE(v, v, 2, 3, 0, 1, 6, 7, 4, 5);
#elif LANES == 4
    v += SHUFFLE(v, v, 2, 3, 0, 1);
#endif
    return v[0] + v[1];
}

/* Sums of neighbouring lanes, within each 16 bytes: shuffles that cross them are slow. */
INLINE vec fold(vec a, vec b) {
#if LANES == 8
    return SHUFFLE(a, b, 0, 2, 8, 10, 4, 6, 12, 14) + SHUFFLE(a, b, 1, 3, 9, 11, 5, 7, 13, 15);
#elif LANES == 4 && REAL_BYTES == 8
    return SHUFFLE(a, b, 0, 4, 2, 6) + SHUFFLE(a, b, 1, 5, 3, 7);
#elif LANES == 4
    return SHUFFLE(a, b, 0, 2, 4, 6) + SHUFFLE(a, b, 1, 3, 5, 7);
#else
    return SHUFFLE(a, b, 0, 2) + SHUFFLE(a, b, 1, 3);
#endif
}

/* Lane i of the result is the sum of the lanes of v[i]. */
INLINE vec sum_each(const vec *v) {
#if LANES == 8
    vec a = fold(fold(v[0], v[1]), fold(v[2], v[3])), b = fold(fold(v[4], v[5]), fold(v[6], v[7]));
    return SHUFFLE(a, b, 0, 1, 2, 3, 8, 9, 10, 11) + SHUFFLE(a, b, 4, 5, 6, 7, 12, 13, 14, 15);
#elif LANES == 4 && REAL_BYTES == 8
    vec a = fold(v[0], v[1]), b = fold(v[2], v[3]);
    return SHUFFLE(a, b, 0, 1, 4, 5) + SHUFFLE(a, b, 2, 3, 6, 7);
#elif LANES == 4
    return fold(fold(v[0], v[1]), fold(v[2], v[3]));
#else
    return fold(v[0], v[1]);
#endif
}

INLINE ivec lanes_before(int64_t count) {
    ivec lane;
    for (int i = 0; i < LANES; i++) lane[i] = i;
    return lane < (lane_int)count;
}

INLINE vec zero_before(vec v, int64_t lane) { return (vec)((ivec)v & ~lanes_before(lane)); }
INLINE vec zero_from(vec v, int64_t lane) { return (vec)((ivec)v & lanes_before(lane)); }

/* c[r, :] += sign * sum over t of a[r * a_row + t * a_step] * b[t, :], for 4 rows by N vectors. */
INLINE void product_tile(int N, const real *a, int64_t a_row, int64_t a_step, const real *b,
                         int64_t depth, int64_t b_stride, int64_t stride, real sign, real *c) {
    vec sum[4][3] = {{{0}}};
    for (int64_t t = 0; t < depth; t++, a += a_step, b += b_stride)
        for (int r = 0; r < 4; r++)
            for (int v = 0; v < N; v++) sum[r][v] += a[r * a_row] * AT(b + v * LANES);
    for (int r = 0; r < 4; r++)
        for (int v = 0; v < N; v++) AT(c + r * stride + v * LANES) += sign * sum[r][v];
}

/* The same for 4 rows, from the vector that holds column `first` up to column `end`. */
INLINE void product_rows(const real *a, int64_t a_row, int64_t a_step, const real *b,
                         int64_t depth, int64_t stride, int64_t first, int64_t end, real sign,
                         real *c) {
    const int64_t vectors = (end + LANES - 1) / LANES;
    for (int64_t v = first / LANES, piece; v < vectors; v += piece) {
        const int64_t j = v * LANES;
        piece = next_piece(vectors - v, 3);
        UP_TO_3(piece, product_tile(N, a, a_row, a_step, b + j, depth, stride, stride, sign, c + j))
    }
}

static double dot(const void *a_, const void *b_, int64_t length) {
    const real *a = a_, *b = b_;
    vec sum = {0};
    for (int64_t j = 0; j < length; j += LANES) sum += AT(a + j) * AT(b + j);
    return sum_lanes(sum);
}

static double multiply_each(const void *a_, const void *b_, int64_t length, void *out_) {
    const real *a = a_, *b = b_;
    real *out = out_;
    vec sum = {0};
    for (int64_t j = 0; j < length; j += LANES) {
        const vec given = AT(b + j), product = AT(a + j) * given;
        AT(out + j) = product;
        sum += given * product;
    }
    return sum_lanes(sum);
}

static void axpby(double x, const void *a_, double y, const void *b_, int64_t length, void *out_) {
    const real *a = a_, *b = b_;
    real *out = out_;
    for (int64_t j = 0; j < length; j += LANES)
        AT(out + j) = (real)x * AT(a + j) + (real)y * AT(b + j);
}

static void invert(const void *a_, double x, double y, const void *b_, int64_t length, void *d_,
                   void *inverse_) {
    const real *a = a_, *b = b_;
    real *d = d_, *inverse = inverse_;
    for (int64_t j = 0; j < length; j += LANES) {
        const vec sum = AT(a + j) + (real)x;
        AT(d + j) = sum;
        AT(inverse + j) = 1 / ((real)y * AT(b + j) + sum + TINY);
    }
}

/* A slab of b, which is N vectors of up to SLAB_DEPTH rows, is copied so that it fits in L1
 * whatever the width. Every row of a then passes it. */
enum { SLAB_DEPTH = 192 };

INLINE void multiply_slab(int N, const real *a, const real *b, int64_t count, int64_t depth,
                          int64_t width, real *out) {
    real slab[SLAB_DEPTH * 3 * LANES] __attribute__((aligned(64)));
    for (int64_t t = 0; t < depth; t++)
        for (int v = 0; v < N; v++) AT(slab + (t * N + v) * LANES) = AT(b + t * width + v * LANES);
    for (int64_t i = 0; i < count; i += 4)
        product_tile(N, a + i * width, width, 1, slab, depth, N * LANES, width, 1, out + i * width);
}

static void multiply(const void *a_, const void *b_, int64_t count, int64_t inner, int64_t width,
                     void *out_) {
    const real *a = a_, *b = b_;
    real *out = out_;
    memset(out, 0, count * width * sizeof(real));
    if (inner <= SLAB_DEPTH) { /* b is near enough as it is */
        for (int64_t i = 0; i < count; i += 4)
            product_rows(a + i * width, width, 1, b, inner, width, 0, width, 1, out + i * width);
        return;
    }
    for (int64_t t = 0, depth; t < inner; t += depth) {
        depth = next_piece(inner - t, SLAB_DEPTH);
        for (int64_t j = 0, piece; j < width; j += piece * LANES) {
            piece = next_piece((width - j) / LANES, 3);
            UP_TO_3(piece, multiply_slab(N, a + t, b + t * width + j, count, depth, width, out + j))
        }
    }
}

INLINE const real *factor_row(const Row *row, int64_t i) {
    return (const real *)row->factors + row->index[i] * row->width;
}

INLINE real target(const Row *row, int64_t i) {
    const real *values = row->values, *offsets = row->offsets;
    return offsets ? values[i] - offsets[row->index[i]] : values[i];
}

INLINE void prefetch(const real *x, int64_t length) {
    for (int64_t j = 0; j < length; j += 64 / REAL_BYTES) __builtin_prefetch(x + j);
}
