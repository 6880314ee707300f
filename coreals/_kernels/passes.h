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
    const int64_t left = row->n - start, next = row->backwards ? left : smaller(left, PANEL);
    const int64_t ahead =
        row->backwards && start ? -PANEL : smaller(next, left + row->beyond - count);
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

/* A vector of a row's numbers from position i; past `end`, the last is repeated. */
INLINE vec load_up_to(const real *numbers, int64_t i, int64_t end) {
    vec v;
    if (i + LANES <= end)
        memcpy(&v, numbers + i, sizeof v);
    else
        for (int r = 0; r < LANES; r++) v[r] = numbers[smaller(i + r, end - 1)];
    return v;
}

INLINE vec targets(const Row *row, int64_t i) {
    const real *offsets = row->offsets;
    vec y = load_up_to(row->values, i, row->n), offset;
    if (!offsets) return y;
    if (i + LANES <= row->n)
        for (int r = 0; r < LANES; r++) offset[r] = offsets[row->index[i + r]];
    else
        for (int r = 0; r < LANES; r++) offset[r] = offsets[row->index[smaller(i + r, row->n - 1)]];
    return y - offset;
}

static double normal_pass(const Row *shared, const void *p_, int residual, void *out_) {
    const Row copy = *shared, *row = &copy; /* a local, so that stores cannot alias its fields */
    const real *p = p_, bias = p[row->width];
    real *out = out_;
    real t[PANEL] __attribute__((aligned(64)));
    double loss = 0, total = 0;

    if (out) memset(out, 0, row->width * sizeof(real));
    for (int64_t done = 0; done < row->n; done += PANEL) {
        const int64_t start = row->backwards ? (row->n - 1) / PANEL * PANEL - done : done;
        const int64_t count = smaller(PANEL, row->n - start);
        vec panel_loss = {0}, panel_total = {0};
        dots(row, start, count, p, t);
        for (int64_t i = 0; i < count; i += LANES) {
            const vec y = residual ? targets(row, start + i) : (vec){0};
            const vec error = AT(t + i) + bias - y;
            vec slope = error;
            if (row->weights) slope *= load_up_to(row->weights, start + i, row->n);
            vec term = slope * error;
            if (row->implicit) slope -= y, term -= y * (error + error + y);
            if (i + LANES > count)
                slope = zero_from(slope, count - i), term = zero_from(term, count - i);
            AT(t + i) = slope;
            panel_loss += term;
            panel_total += slope;
        }
        loss += sum_lanes(panel_loss);
        total += sum_lanes(panel_total);
        if (out) combine_panel(shared, start, count, t, out);
    }
    if (out) out[row->width] = row->ones ? total : 0;
    return loss;
}

static void dual_gram(const Row *row, void *system_, int64_t stride, void *y_) {
    real *system = system_, *y = y_;
    for (int64_t i = 0; i < row->n; i++) {
        const int64_t first = i / 8 * 8;
        dots(row, first, row->n - first, factor_row(row, i), system + i * stride + first);
        y[i] = target(row, i);
    }
}
