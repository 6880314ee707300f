/* Products of a regression's X with vectors: O(rank) work a rating. */

/* t[i] = X[start + i] . p. t is written up to the next multiple of 8. */
INLINE void dots(const Row *row, int64_t start, int64_t count, const real *p, real *t) {
    const int64_t width = row->width, last = start + count - 1;
    for (int64_t i = 0; i < count; i += 8) {
        const real *x[8];
        vec sum[8];
        if (i + 8 <= count)
            for (int r = 0; r < 8; r++) x[r] = factor_row(row, start + i + r);
        else
            for (int r = 0; r < 8; r++) x[r] = factor_row(row, smaller(start + i + r, last));
        for (int r = 0; r < 8; r++) sum[r] = AT(x[r]) * AT(p);
        for (int64_t j = LANES; j < width; j += LANES)
            for (int r = 0; r < 8; r++) sum[r] += AT(x[r] + j) * AT(p + j);
        for (int r = 0; r < 8; r += LANES) AT(t + i + r) = sum_each(sum + r);
    }
}

/* out[j : j + N vectors] += sum of t[i] X[start + i, j : j + N vectors].
 * These rows are in L1 already, so the time goes to fetching the next panel's. */
INLINE void combine_tile(int N, const Row *row, int64_t start, int64_t count, int64_t j,
                         const real *t, real *out) {
    /* A few vectors alone would wait on each other's additions. */
    const int chains = N <= 2 ? 4 : N <= 5 ? 2 : 1;
    const int64_t ahead = start + 2 * count <= row->n ? count : row->n - start - count;
    vec sum[4][MAX_VECTORS] = {{{0}}};
    int64_t i = 0;
    for (; i + chains <= count; i += chains)
        for (int c = 0; c < chains; c++) {
            const real *x = factor_row(row, start + i + c) + j;
            if (N > 2) prefetch(factor_row(row, start + i + c + ahead) + j, N * LANES);
            for (int v = 0; v < N; v++) sum[c][v] += t[i + c] * AT(x + v * LANES);
        }
    for (; i < count; i++)
        for (int v = 0; v < N; v++)
            sum[0][v] += t[i] * AT(factor_row(row, start + i) + j + v * LANES);
    for (int v = 0; v < N; v++) {
        for (int c = 1; c < chains; c++) sum[0][v] += sum[c][v];
        AT(out + j + v * LANES) += sum[0][v];
    }
}

static void combine_panel(const Row *row, int64_t start, int64_t count, const real *t, real *out) {
    const int64_t vectors = row->width / LANES;
    for (int64_t v = 0, piece; v < vectors; v += piece) {
        piece = next_piece(vectors - v, MAX_VECTORS);
        WITH_CONSTANT(piece, combine_tile(N, row, start, count, v * LANES, t, out))
    }
}

static void combine(const Row *row, const void *t, void *out) {
    memset(out, 0, row->width * sizeof(real));
    combine_panel(row, 0, row->n, t, out);
}

static double normal_pass(const Row *shared, const void *p_, int residual, void *out_) {
    const Row copy = *shared, *row = &copy; /* a local, so that stores cannot alias its fields */
    const real *p = p_, bias = p[row->width];
    real *out = out_;
    real t[PANEL] __attribute__((aligned(64)));
    double squares = 0, total = 0;

    if (out) memset(out, 0, row->width * sizeof(real));
    for (int64_t start = 0; start < row->n; start += PANEL) {
        const int64_t count = smaller(PANEL, row->n - start);
        vec panel_squares = {0}, panel_total = {0};
        dots(row, start, count, p, t);
        for (int64_t i = 0; i < count; i += LANES) {
            vec value = AT(t + i) + bias;
            if (residual) {
                vec y;
                if (i + LANES <= count)
                    for (int r = 0; r < LANES; r++) y[r] = target(row, start + i + r);
                else
                    for (int r = 0; r < LANES; r++)
                        y[r] = target(row, start + smaller(i + r, count - 1));
                value -= y;
            }
            if (i + LANES > count) value -= zero_before(value, count - i);
            AT(t + i) = value;
            panel_squares += value * value;
            panel_total += value;
        }
        squares += sum_lanes(panel_squares);
        total += sum_lanes(panel_total);
        if (out) combine_panel(shared, start, count, t, out);
    }
    if (out) out[row->width] = row->ones ? total : 0;
    return squares;
}

static void dual_gram(const Row *row, void *system_, int64_t stride, void *y_) {
    real *system = system_, *y = y_;
    for (int64_t i = 0; i < row->n; i++) {
        const int64_t first = i / 8 * 8;
        dots(row, first, row->n - first, factor_row(row, i), system + i * stride + first);
        y[i] = target(row, i);
    }
}
