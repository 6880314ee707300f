/* Random numbers, and the steps of the Gibbs sampler that use them. */

static void add_noise(const Noise *noise, int64_t first, int64_t n, double size, const void *weights_,
                      const void *x_, void *out_) {
    const real *quantiles = noise->quantiles, *weights = weights_, *x = x_;
    const uint32_t key = noise->key;
    real *out = out_;
    for (int64_t start = 0; start < n; start += PANEL) {
        const int count = (int)smaller(PANEL, n - start);
        uint32_t places[PANEL];
        real normal[PANEL];
        /* Apart, so that the compiler can vectorize all but the look-up. */
        for (int i = 0; i < count; i++)
            places[i] = hashed(key, (uint32_t)(first + start) + i) >> (32 - QUANTILE_BITS);
        for (int i = 0; i < count; i++) normal[i] = quantiles[places[i]];
        if (weights)
            for (int i = 0; i < count; i++)
                normal[i] = weights[start + i] > 0 ? normal[i] / root(weights[start + i]) : 0;
        for (int i = 0; i < count; i++) out[start + i] = x[start + i] + (real)size * normal[i];
    }
}

/* Each lane's arithmetic is the same for every N, so it does not matter how columns are grouped. */
INLINE void draw_feature_tile(int N, const Row *shared, int64_t j, real length, real relaxation,
                              const real *ridge, const real *spread, const real *normal, real *w) {
    const Row copy = *shared, *row = &copy; /* a local, so that stores cannot alias its fields */
    const real *f = row->values;
    vec sum[2][MAX_VECTORS] = {{{0}}}, change[MAX_VECTORS];
    int64_t i = 0;
    for (; i + 2 <= row->n; i += 2)
        for (int c = 0; c < 2; c++)
            for (int v = 0; v < N; v++)
                sum[c][v] += f[i + c] * AT(factor_row(row, i + c) + j + v * LANES);
    for (; i < row->n; i++)
        for (int v = 0; v < N; v++) sum[0][v] += f[i] * AT(factor_row(row, i) + j + v * LANES);
    for (int v = 0; v < N; v++) {
        const int64_t at = j + v * LANES;
        const vec inverse = 1 / (length + AT(ridge + at));
        const vec slope = sum[0][v] + sum[1][v] - AT(ridge + at) * AT(w + at);
        vec deviation;
        for (int lane = 0; lane < LANES; lane++) deviation[lane] = root(inverse[lane]);
        change[v] = relaxation * inverse * slope + AT(spread + at) * deviation * AT(normal + at);
        AT(w + at) += change[v];
    }
    for (i = 0; i < row->n; i++) {
        real *residual = (real *)factor_row(row, i) + j;
        const real value = f[i];
        for (int v = 0; v < N; v++) AT(residual + v * LANES) -= value * change[v];
    }
}

static void draw_feature(const Row *row, double length, double relaxation, const void *ridge,
                         const void *spread, const void *normal, void *w) {
    const int64_t vectors = row->width / LANES;
    for (int64_t v = 0, piece; v < vectors; v += piece) {
        piece = next_piece(vectors - v, 6);
        UP_TO_6(piece, draw_feature_tile(N, row, v * LANES, (real)length, (real)relaxation, ridge,
                                         spread, normal, w))
    }
}
