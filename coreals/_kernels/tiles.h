/* The vector kernels, as a table of functions.
 *
 * tiles.c is compiled once for each instruction set and precision, and each build exports one
 * table. Tiles know nothing of threads and never allocate. Every `void *` points to reals of the
 * table's precision. Matrices are row-major, start on a 64-byte boundary, and have rows padded
 * with zeros to a multiple of `lanes`.
 */
#ifndef COREALS_TILES_H
#define COREALS_TILES_H

#include <stdint.h>

enum {
    PANEL = 64, /* ratings handled at a time: they stay in L1, and one bit each fills a word */
    STRIP = 32, /* rows of byte codes are padded to a multiple of this */
    QUANTILE_BITS = 12,
    SCREEN_ITEMS = 16, /* items in a panel of a search for the best */
    SCREEN_USERS = 6   /* users whose scores of one panel fit in the registers */
};

/* MurmurHash3's finalizer. */
static inline uint32_t mixed(uint32_t x) {
    x = (x ^ (x >> 16)) * 0x85EBCA6BU;
    x = (x ^ (x >> 13)) * 0xC2B2AE35U;
    return x ^ (x >> 16);
}

/* It stands in for a random number, so that no thread needs a generator. */
static inline uint32_t hashed(uint32_t key, uint32_t counter) { return mixed(key ^ mixed(counter)); }

/* Normal number i is the entry of `quantiles` that the top QUANTILE_BITS of hashed(key, i) name. */
typedef struct {
    const void *quantiles;
    uint32_t key;
} Noise;

/* One regression. X is the rows `index` of `factors`, y is `values - offsets[index]`, and W is the
 * diagonal of `weights`. */
typedef struct {
    const void *factors;
    const void *offsets; /* may be NULL */
    const int32_t *index;
    const void *values;
    const void *weights; /* may be NULL, for ones */
    int64_t n;
    int64_t rank;
    int64_t width;  /* row length of `factors` */
    int64_t ones;   /* 1 if X has a last column of ones, else 0 */
    int64_t stride; /* row length of [X y] and of the system made from it */
    int64_t implicit; /* 1 if the loss has the further terms y'y - 2 y'X u */
    int64_t beyond;   /* entries of `index` after the n, whose factors will be wanted next */
    int64_t backwards; /* 1 for a pass to start at the end, which the last one left in the cache */
    void *team;       /* for the tables that share one row between threads */
} Row;

typedef struct {
    int64_t lanes;

    /* The sum of a[i] b[i] over a padded length. */
    double (*dot)(const void *a, const void *b, int64_t length);
    /* out = a b, element by element; returns the sum of b[i] out[i]. */
    double (*multiply_each)(const void *a, const void *b, int64_t length, void *out);
    /* out = x a + y b, where out may be a or b. */
    void (*axpby)(double x, const void *a, double y, const void *b, int64_t length, void *out);
    /* d = a + x, and inverse = 1 / (d + y b). */
    void (*invert)(const void *a, double x, double y, const void *b, int64_t length, void *d,
                   void *inverse);
    /* out = a b, for `count` rows of a (a multiple of 4) and b of `inner` rows, all `width` long. */
    void (*multiply)(const void *a, const void *b, int64_t count, int64_t inner, int64_t width,
                     void *out);

    /* With t = X p - y (or X p, if `residual` is 0): out = X'W t, unless NULL; returns t'W t.
     * If both `residual` and `implicit`, the further terms and half their gradient are added.
     * p and out hold the entry for the column of ones at position `width`. */
    double (*normal_pass)(const Row *row, const void *p, int residual, void *out);
    /* out = X't, without the column of ones. */
    void (*combine)(const Row *row, const void *t, void *out);
    /* The upper triangle of X X', without the column of ones; and y. */
    void (*dual_gram)(const Row *row, void *system, int64_t stride, void *y);
    /* The upper triangle of X'W [X y]. `panel` is scratch for PANEL rows of [X y]. */
    void (*gram)(const Row *row, void *panel, void *system);
    /* S'W [X y], where bit i of masks[p * columns + j] keeps X[p * PANEL + i, j] in S. */
    void (*sketch_gram)(const Row *row, const uint64_t *masks, int64_t columns, void *panel,
                        void *system);

    /* out[i] = |X[i] T|^2, for an upper triangular T with rows `width` long. `panel` and
     * `product` are scratch for 4 rows. */
    void (*norms_after)(const Row *row, const void *triangle, void *panel, void *product,
                        void *out);

    /* Masks of the `codes` above a threshold. There is a code for each element of `factors`. */
    void (*mark)(const Row *row, const int8_t *codes, int64_t columns, int threshold, void *strip,
                 uint64_t *masks);
    /* For each column, find the code of the s-th largest entry (codes are -127 to 127). Mask the
     * entries above it and those equal to it, and count the former. `strip` is scratch for STRIP
     * bytes a rating, rounded up to whole panels. `distrust` counts the searches that will skip
     * a shortcut which has just failed; no result depends on it. */
    void (*narrow)(const Row *row, const int8_t *codes, int64_t columns, int64_t s, void *strip,
                   uint64_t *above, uint64_t *equal, int32_t *n_above, int32_t *distrust);

    /* Overwrite the upper triangle with U, where A = U'U. Returns 0 at a pivot that is not
     * positive. */
    int (*cholesky)(void *system, int64_t order, int64_t stride);
    /* Solve U'U x = b. b is destroyed. */
    void (*cholesky_solve)(const void *system, int64_t order, int64_t stride, void *b, void *x);
    /* Solve [A b] by elimination with partial pivoting, leaving the pivots on the diagonal. */
    void (*eliminate)(void *system, int64_t order, int64_t stride, void *x);
    /* Solve [A b] to rounding by a few products with A, which stays as it is. Returns 0 if A is not
     * well enough conditioned for that. `scratch` holds 8 vectors, padded to a multiple of 8. */
    int (*iterate)(const void *system, int64_t order, int64_t stride, void *scratch, void *x);

    /* out[i] = x[i] + size * (normal number first + i) / sqrt(weights[i]), for i below n. `weights`
     * may be NULL, and out may be x. None of them need be aligned or padded. */
    void (*add_noise)(const Noise *noise, int64_t first, int64_t n, double size,
                      const void *weights, const void *x, void *out);
    /* One feature's step of a Gibbs sweep. Its values are f = `row->values`, with f'f = `length`,
     * and X holds residuals. With a = length + ridge, it adds to w the change
     * relaxation (X'f - ridge w) / a + spread normal / sqrt(a), and takes f times that from X. */
    void (*draw_feature)(const Row *row, double length, double relaxation, const void *ridge,
                         const void *spread, const void *normal, void *w);

    /* scores[u][j] = users[u] . item j, for up to SCREEN_USERS users and one panel of items.
     * codes[t][j], read as a float, is coordinate 2 t of item j, and shifted left by 16 bits it is
     * coordinate 2 t + 1. Bit u of the result says whether a score of user u reaches bars[u]. */
    uint32_t (*screen)(const uint32_t *codes, int64_t n_pairs, const float *const *users,
                       int64_t n_users, const float *bars, float *scores);
} Tiles;

#endif
