/* Every tile against plain loops in double precision, for targets that have no Python at hand. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tiles.h"

#if REAL_BYTES == 4
typedef float real;
#define TOLERANCE 2e-4
#else
typedef double real;
#define TOLERANCE 1e-11
#endif
#define EACH(i, n) for (int64_t i = 0; i < (n); i++)
#define BUFFER(type, name, size) static type name[size] __attribute__((aligned(64)))

extern const Tiles TABLE;
enum { MOST = 704, LINE = 128 };
BUFFER(real, factors, MOST * LINE);
BUFFER(real, panel, PANEL * LINE);
BUFFER(real, a, LINE * LINE);
BUFFER(real, product, LINE * LINE);
BUFFER(real, p, LINE);
BUFFER(real, q, LINE);
BUFFER(real, out, MOST);
BUFFER(int8_t, codes, MOST * LINE);
BUFFER(int8_t, strip, MOST * STRIP);
static real values[MOST], weights[MOST], offsets[MOST];
static int32_t index_of[MOST], n_above[LINE];
static uint64_t above[MOST / PANEL * LINE], equal[MOST / PANEL * LINE];
static double exact[LINE][LINE];
static Row row;
static int64_t order, columns;
static long n_checks;

static double uniform(void) { return 2.0 * rand() / RAND_MAX - 1; }
static int64_t round_up(int64_t n, int64_t unit) { return (n + unit - 1) / unit * unit; }
static double weight(int64_t i) { return row.weights ? weights[i] : 1; }
static int code(int64_t i, int64_t j) { return codes[index_of[i] * columns + j]; }

/* [X y] */
static double x(int64_t i, int64_t j) {
    if (j < row.rank) return factors[index_of[i] * row.width + j];
    return j < order ? 1 : values[i] - (row.offsets ? offsets[index_of[i]] : 0);
}

static int bit(const uint64_t *masks, int64_t i, int64_t j) {
    return masks[i / PANEL * columns + j] >> i % PANEL & 1;
}

static void expect(const char *tile, double found, double wanted) {
    n_checks++;
    if (fabs(found - wanted) <= TOLERANCE * (1 + fabs(wanted))) return;
    printf("%s gave %g, not %g, for %ld ratings of rank %ld\n", tile, found, wanted, (long)row.n,
           (long)row.rank);
    exit(1);
}

static void draw(int64_t n, int64_t rank, int ones, int weighted) {
    order = rank + ones, columns = round_up(rank, STRIP);
    row = (Row){factors, ones ? offsets : NULL, index_of, values, weighted ? weights : NULL, n, rank,
                round_up(rank, TABLE.lanes), ones, round_up(order + 1, TABLE.lanes)};
    EACH(i, MOST) {
        EACH(j, row.width) factors[i * row.width + j] = j < rank ? uniform() : 0;
        EACH(j, columns) codes[i * columns + j] = rand() % 255 - 127;
        index_of[i] = rand() % MOST, values[i] = uniform();
        weights[i] = 1.5 + uniform(), offsets[i] = uniform();
    }
    EACH(j, LINE) p[j] = j < rank || (ones && j == row.width) ? uniform() : 0;
}

static void check_vectors(void) {
    const int64_t k = row.width;
    double dot = 0, weighed = 0;
    EACH(j, k) dot += factors[j] * p[j], weighed += factors[j] * p[j] * p[j];
    expect("dot", TABLE.dot(factors, p, k), dot);
    expect("multiply_each", TABLE.multiply_each(factors, p, k, out), weighed);
    TABLE.axpby(2, factors, -3, p, k, out);
    EACH(j, k) expect("axpby", out[j], 2 * factors[j] - 3 * p[j]);
    TABLE.invert(factors, 5, 2, p, k, q, out);
    EACH(j, k) expect("invert", out[j], 1 / (factors[j] + 5 + 2 * p[j]));
    TABLE.multiply(factors, factors + 8 * k, 8, row.rank, k, product);
    EACH(i, 8) EACH(j, k) {
        double sum = 0;
        EACH(t, row.rank) sum += factors[i * k + t] * factors[(8 + t) * k + j];
        expect("multiply", product[i * k + j], sum);
    }
}

static void check_passes(void) {
    double loss = 0, slope[LINE] = {0};
    EACH(i, row.n) {
        double error = p[row.width] - x(i, order);
        EACH(j, row.rank) error += x(i, j) * p[j];
        loss += weight(i) * error * error;
        EACH(j, order) slope[j] += weight(i) * error * x(i, j);
    }
    for (row.backwards = 1; row.backwards >= 0; row.backwards--) {
        expect("normal_pass", TABLE.normal_pass(&row, p, 1, out), loss);
        EACH(j, order) expect("normal_pass", out[j < row.rank ? j : row.width], slope[j]);
    }
    row.backwards = 0;
    TABLE.combine(&row, values, out);
    EACH(j, row.rank) {
        double sum = 0;
        EACH(i, row.n) sum += values[i] * x(i, j);
        expect("combine", out[j], sum);
    }
    if (row.n > PANEL) return;
    TABLE.dual_gram(&row, a, PANEL, out);
    EACH(i, row.n) EACH(t, i + 1) {
        double sum = 0;
        EACH(j, row.rank) sum += x(i, j) * x(t, j);
        expect("dual_gram", a[t * PANEL + i], sum);
    }
}

static void check_selection(void) {
    const int64_t s = 1 + row.n / 5;
    int32_t distrust = 0;
    TABLE.narrow(&row, codes, columns, s, strip, above, equal, n_above, &distrust);
    EACH(j, row.rank) {
        int64_t count[256] = {0}, higher = 0, level = 255;
        EACH(i, row.n) count[code(i, j) + 128]++;
        while (higher + count[level] < s) higher += count[level--];
        expect("narrow", n_above[j], higher);
        EACH(i, row.n) expect("narrow", bit(above, i, j), code(i, j) + 128 > level);
        EACH(i, row.n) expect("narrow", bit(equal, i, j), code(i, j) + 128 == level);
    }
    TABLE.mark(&row, codes, columns, 40, strip, above);
    EACH(i, row.n) EACH(j, row.rank) expect("mark", bit(above, i, j), code(i, j) > 40);
}

/* The system, exact or on the masks that check_selection left, and then its solution. */
static void check_system(int sketched) {
    const char *name = sketched ? "sketch_gram" : "gram";
    const int64_t stride = row.stride;
    if (sketched) TABLE.sketch_gram(&row, above, columns, panel, a);
    else TABLE.gram(&row, panel, a);
    EACH(r, order) EACH(j, order + 1) {
        double sum = 0;
        EACH(i, row.n)
            if (!sketched || r == row.rank || bit(above, i, r)) sum += weight(i) * x(i, r) * x(i, j);
        if (sketched || j >= r) expect(name, a[r * stride + j], sum);
        exact[r][j] = sum + (j == r) * (row.n + 5);
    }
    /* In reverse order, the rows make elimination pivot. */
    EACH(r, order) EACH(j, order + 1) a[r * stride + j] = exact[sketched ? order - 1 - r : r][j];
    EACH(r, order) q[r] = exact[r][order];
    if (sketched) TABLE.eliminate(a, order, stride, out);
    else {
        expect("cholesky", TABLE.cholesky(a, order, stride), 1);
        TABLE.cholesky_solve(a, order, stride, q, out);
    }
    EACH(r, order) {
        double sum = 0;
        EACH(j, order) sum += exact[r][j] * out[j];
        expect(sketched ? "eliminate" : "cholesky_solve", sum, exact[r][order]);
    }
}

/* The system that check_system left, with a diagonal that dominates. */
static void check_iteration(void) {
    EACH(r, order) exact[r][r] *= 30;
    EACH(r, order) EACH(j, order + 1) a[r * row.stride + j] = exact[r][j];
    if (!TABLE.iterate(a, order, row.stride, product, out)) {
        expect("iterate", order < 8, 1); /* a tiny system may be solved within half a step */
        return;
    }
    EACH(r, order) {
        double sum = 0;
        EACH(j, order) sum += exact[r][j] * out[j];
        expect("iterate", sum, exact[r][order]);
    }
}

/* Both halves of each word are numbers from 0.5 to 2 in size. */
static void check_screen(void) {
    BUFFER(uint32_t, words, LINE * SCREEN_ITEMS);
    BUFFER(float, scores, SCREEN_USERS * SCREEN_ITEMS);
    float vectors[SCREEN_USERS][2 * LINE], bars[SCREEN_USERS], even, odd;
    const float *users[SCREEN_USERS];
    const int64_t n_users = 1 + rand() % SCREEN_USERS;
    EACH(at, row.rank * SCREEN_ITEMS)
        words[at] = 0x3F00BF00U + (rand() % 256 << 16) + rand() % 256;
    EACH(u, n_users) {
        EACH(t, 2 * row.rank) vectors[u][t] = rand() % 3 - 1;
        users[u] = vectors[u], bars[u] = 2 * uniform();
    }
    const uint32_t hits = TABLE.screen(words, row.rank, users, n_users, bars, scores);
    EACH(u, n_users) {
        int reaches = 0;
        EACH(j, SCREEN_ITEMS) {
            double sum = 0;
            EACH(t, row.rank) {
                const uint32_t low = words[t * SCREEN_ITEMS + j] << 16;
                memcpy(&even, &words[t * SCREEN_ITEMS + j], 4), memcpy(&odd, &low, 4);
                sum += vectors[u][2 * t] * even + vectors[u][2 * t + 1] * odd;
            }
            expect("screen", fabs(scores[u * SCREEN_ITEMS + j] - sum) < 1e-4, 1);
            reaches |= scores[u * SCREEN_ITEMS + j] >= bars[u];
        }
        expect("screen", hits >> u & 1, reaches);
    }
}

static void check_norms(void) {
    EACH(r, row.width) EACH(j, row.width) a[r * row.width + j] = r <= j && j < row.rank ? uniform() : 0;
    TABLE.norms_after(&row, a, panel, product, out);
    EACH(i, row.n) {
        double total = 0;
        EACH(j, row.rank) {
            double sum = 0;
            EACH(r, j + 1) sum += x(i, r) * a[r * row.width + j];
            total += sum * sum;
        }
        expect("norms_after", out[i], total);
    }
}

static void check_noise(void) {
    static real quantiles[1 << QUANTILE_BITS];
    const Noise noise = {quantiles, 12345};
    EACH(i, 1 << QUANTILE_BITS) quantiles[i] = (real)i / 1024;
    TABLE.add_noise(&noise, 7, row.n, 0.5, row.weights, values, out);
    EACH(i, row.n) {
        const double normal = quantiles[hashed(12345, (uint32_t)(7 + i)) >> (32 - QUANTILE_BITS)];
        expect("add_noise", out[i], values[i] + 0.5 * normal / sqrt(weight(i)));
    }
}

/* It changes the factors, so it comes last. */
static void check_feature(void) {
    double change[LINE], first[LINE];
    EACH(i, row.n) index_of[i] = (int32_t)i;
    EACH(j, row.width) {
        double pull = 0;
        EACH(i, row.n) pull += values[i] * factors[i * row.width + j];
        q[j] = 2, out[j] = 0.25, first[j] = factors[j];
        change[j] = 1.5 * (pull - 2 * 0.25) / (3 + 2) + p[j] * p[j] / sqrt(3 + 2);
    }
    TABLE.draw_feature(&row, 3, 1.5, q, p, p, out);
    EACH(j, row.width) {
        expect("draw_feature", out[j], 0.25 + change[j]);
        expect("draw_feature", factors[j], first[j] - values[0] * change[j]);
    }
}

int main(void) {
    const int lengths[] = {1, 7, 64, 65, 600}, ranks[] = {1, 2, 3, 4, 7, 16, 17, 33, 50, 67};
    EACH(l, 5) EACH(k, 10) {
        draw(lengths[l], ranks[k], rand() % 2, rand() % 2);
        check_vectors(), check_passes(), check_selection();
        check_system(0), check_system(1), check_iteration(), check_norms(), check_screen();
        check_noise(), check_feature();
    }
    printf("%d-byte reals in %d lanes: %ld checks passed\n", REAL_BYTES, (int)TABLE.lanes, n_checks);
    return 0;
}
