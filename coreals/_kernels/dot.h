/* Inner products of arrays that need not be aligned or padded: eight sums, added up in double. */
#include <stdint.h>
#include <string.h>

#define DEFINE_DOT(name, real)                                                        \
    static inline double name(const real *a, const real *b, int64_t n) {              \
        typedef real vector __attribute__((vector_size(16)));                         \
        enum { WIDTH = 16 / sizeof(real), COUNT = 8 / WIDTH };                        \
        const int64_t whole = n & -8;                                                 \
        double total = 0;                                                             \
        for (int64_t j = whole; j < n; j++) total += a[j] * b[j];                     \
        if (whole == 0) return total;                                                 \
        vector sums[COUNT] = {{0}}, x, y;                                             \
        for (int64_t j = 0; j < whole; j += 8)                                        \
            for (int v = 0; v < COUNT; v++) {                                         \
                memcpy(&x, a + j + v * WIDTH, sizeof x);                              \
                memcpy(&y, b + j + v * WIDTH, sizeof y);                              \
                sums[v] += x * y;                                                     \
            }                                                                         \
        for (int v = 0; v < COUNT; v++)                                               \
            for (int lane = 0; lane < WIDTH; lane++) total += sums[v][lane];          \
        return total;                                                                 \
    }

DEFINE_DOT(dot_of_floats, float)
DEFINE_DOT(dot_of_doubles, double)
