/* One core's peak arithmetic and bandwidth, and the hot tiles beside them. machine.py runs it.
 * Each line is: name, billions of flops or bytes a second, and what limits it. */
#define _GNU_SOURCE
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "tiles.c"

enum { RANK = 64, LENGTH = 2000, ROWS = 64, CACHED = 15000, UNCACHED = 2000000, STRIDE = 72 };
#define BEST(seconds, code)                                  \
    double seconds = 1e9;                                    \
    for (int turn = 0; turn < 9; turn++) {                   \
        const double began = now();                          \
        code;                                                \
        seconds = fmin(seconds, now() - began);              \
    }
#define EACH_ROW for (int r = 0; r < ROWS; r++)

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

static void say(const char *name, double amount, double seconds, const char *limit) {
    printf("%s;%g;%s\n", name, amount / seconds / 1e9, limit);
}

static __attribute__((noinline)) void fma_peak(vec *data, long rounds) {
    const vec a = data[12], b = data[13];
    vec sum[12];
    for (int v = 0; v < 12; v++) sum[v] = data[v];
    for (long i = 0; i < rounds; i++)
        for (int v = 0; v < 12; v++) sum[v] = sum[v] * a + b;
    for (int v = 0; v < 12; v++) data[v] = sum[v];
}

static __attribute__((noinline)) void stream(const vec *data, long count, vec *out) {
    vec sum[8] = {{0}};
    for (long i = 0; i < count; i += 8)
        for (int v = 0; v < 8; v++) sum[v] += data[i + v];
    for (int v = 0; v < 8; v++) out[v] = sum[v];
}

int main(void) {
    real *x = aligned_alloc(64, sizeof(real) * UNCACHED * RANK);
    real *a = aligned_alloc(64, 1 << 20), *b = aligned_alloc(64, 1 << 20);
    real *c = aligned_alloc(64, 1 << 20);
    int8_t *codes = aligned_alloc(64, CACHED * RANK);
    static int32_t near[ROWS][LENGTH], far[9 * ROWS][LENGTH], counts[RANK], distrust;
    static uint64_t masks[ROWS][32 * RANK], equal[32 * RANK];
    for (long i = 0; i < (long)UNCACHED * RANK; i++) x[i] = (i * 7919 % 1009) / 1009.0 - 0.5;
    for (long i = 0; i < CACHED * RANK; i++) codes[i] = rand() % 255 - 127;
    for (int i = 0; i < LENGTH; i++) {
        EACH_ROW near[r][i] = rand() % CACHED;
        for (int r = 0; r < 9 * ROWS; r++) far[r][i] = rand() % UNCACHED;
    }
    memcpy(a, x, 1 << 20);
#define ROW(index) (&(Row){x, NULL, index, x, NULL, LENGTH, RANK, RANK, 0, STRIDE})
    const double n = ROWS * LENGTH, bytes = sizeof(real) * RANK, cube = ROWS * RANK * RANK * RANK;

    BEST(peak, fma_peak((vec *)a, 4000000))
    say("fused multiply-adds", 2.0 * 12 * LANES * 4000000, peak, "flops");
    BEST(cache, EACH_ROW stream((vec *)x, CACHED * RANK / LANES, (vec *)b))
    say("reading 4 MB", ROWS * CACHED * bytes, cache, "cache");
    BEST(memory, stream((vec *)x, (long)UNCACHED * RANK / LANES, (vec *)b))
    say("reading 512 MB", UNCACHED * bytes, memory, "memory");

    BEST(rotating, EACH_ROW multiply(x, x, 32, RANK, RANK, a))
    say("rotation", 2.0 * ROWS * 32 * RANK * RANK, rotating, "flops");
    BEST(exact, EACH_ROW gram(ROW(near[r]), b, a))
    say("Gram matrix", n * RANK * (RANK + 3), exact, "flops");
    for (int j = 0; j < RANK; j++) a[j * STRIDE + j] += LENGTH;
    const size_t size = sizeof(real) * STRIDE * STRIDE;
    BEST(symmetric, EACH_ROW cholesky(memcpy(c, a, size), RANK, STRIDE))
    say("Cholesky", cube / 3, symmetric, "flops");
    BEST(general, EACH_ROW eliminate(memcpy(c, a, size), RANK, STRIDE, b))
    say("LU", 2 * cube / 3, general, "flops");
    BEST(counting, EACH_ROW narrow(ROW(near[r]), codes, RANK, LENGTH / 10, c, masks[r], equal,
                                   counts, &distrust))
    say("selection counts", n * RANK, counting, "cache");
    EACH_ROW mark(ROW(near[r]), codes, RANK, 101, c, masks[r]);
    BEST(sketched, EACH_ROW sketch_gram(ROW(near[r]), masks[r], RANK, b, a))
    say("sketched Gram matrix", 2 * n * RANK * 26 / 255 * (RANK + 1), sketched, "flops");
    BEST(warm, EACH_ROW normal_pass(ROW(near[r]), x, 1, b))
    say("pass over 4 MB of factors", n * bytes, warm, "cache");
    BEST(cold, EACH_ROW normal_pass(ROW(far[turn * ROWS + r]), x, 1, b))
    say("pass over 512 MB of factors", n * bytes, cold, "memory");
    return 0;
}
