/* Factorizations for systems too small to repay a call to LAPACK.
 *
 * A system has room for its order rounded up to 4 rows. Whole vectors are processed, so entries
 * left of the diagonal are zeroed and those right of the last column are carried along unused.
 */

/* a[first:end] -= factor * b[first:end], widened to whole vectors. */
INLINE void subtract(real *a, real factor, const real *b, int64_t first, int64_t end) {
    for (int64_t j = first / LANES * LANES; j < end; j += LANES) AT(a + j) -= factor * AT(b + j);
}

/* Solve U x = b, where b[i] is at b[i * step]. */
INLINE void back_substitute(const real *u, int64_t order, int64_t stride, const real *b,
                            int64_t step, real *x) {
    const int64_t end = (order + LANES - 1) / LANES * LANES;
    /* Within the vector that holds the diagonal the sum is scalar: a vector load would stall on
     * the entries just stored. */
    for (int64_t first = end - LANES; first >= 0; first -= LANES) {
        const int64_t last = smaller(first + LANES, order);
        for (int64_t i = last; i < first + LANES; i++) x[i] = 0;
        for (int64_t i = last - 1; i >= first; i--) {
            const real *line = u + i * stride, inverse = 1 / line[i];
            real rest = b[i * step] - dot(line + first + LANES, x + first + LANES, end - first - LANES);
            for (int64_t j = last - 1; j > i; j--) rest -= line[j] * x[j];
            x[i] = rest * inverse;
        }
    }
}

static int cholesky(void *system, int64_t order, int64_t stride) {
    real *a = system;
    for (int64_t block = 0; block < order; block += 4) {
        const int64_t end = smaller(block + 4, order);
        product_rows(a + block, 1, stride, a, block, stride, block, order, -1, a + block * stride);
        for (int64_t i = block; i < end; i++) {
            real *line = a + i * stride;
            const int64_t first = i / LANES * LANES;
            if (!(line[i] > 0)) return 0;
            const real scale = 1 / root(line[i]);
            AT(line + first) = zero_before(AT(line + first), i - first);
            for (int64_t j = first; j < order; j += LANES) AT(line + j) *= scale;
            for (int64_t r = i + 1; r < end; r++) subtract(a + r * stride, line[r], line, i, order);
        }
    }
    return 1;
}

static void cholesky_solve(const void *system, int64_t order, int64_t stride, void *b_, void *x_) {
    const real *u = system;
    real *b = b_, *x = x_;
    for (int64_t i = 0; i < order; i++) {
        x[i] = b[i] * (1 / u[i * stride + i]);
        subtract(b, x[i], u + i * stride, i, order);
    }
    memcpy(b, x, order * sizeof(real));
    back_substitute(u, order, stride, b, 1, x);
}

/* Clear column i below the diagonal, in N vectors from column `first`, with the pivot's row held
 * in registers. */
INLINE void eliminate_tile(int N, real *a, int64_t i, int64_t order, int64_t stride, int64_t first) {
    const real inverse = 1 / a[i * stride + i];
    vec pivot[MAX_VECTORS];
    for (int v = 0; v < N; v++) pivot[v] = inverse * AT(a + i * stride + first + v * LANES);
    for (real *line = a + (i + 1) * stride; line < a + order * stride; line += stride) {
        const real factor = line[i];
        for (int v = 0; v < N; v++) AT(line + first + v * LANES) -= factor * pivot[v];
    }
}

static void eliminate(void *system, int64_t order, int64_t stride, void *x) {
    real *a = system;
    for (int64_t i = 0; i < order; i++) {
        int64_t best = i;
        real largest = fabs(a[i * stride + i]);
        for (int64_t r = i + 1; r < order; r++) {
            const real size = fabs(a[r * stride + i]);
            if (size > largest) largest = size, best = r;
        }
        if (best != i)
            for (int64_t j = i / LANES * LANES; j <= order; j += LANES) {
                const vec held = AT(a + i * stride + j);
                AT(a + i * stride + j) = AT(a + best * stride + j);
                AT(a + best * stride + j) = held;
            }
        /* From the right, as column i holds the multipliers until its own piece is done. */
        for (int64_t end = order / LANES + 1, piece; end > i / LANES; end -= piece) {
            piece = next_piece(end - i / LANES, MAX_VECTORS);
            WITH_CONSTANT(piece, eliminate_tile(N, a, i, order, stride, (end - piece) * LANES))
        }
    }
    back_substitute(a, order, stride, a + order, stride, x);
}
