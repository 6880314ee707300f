/* The normal equations of one regression, exact or sketched. */

/* Copy `count` rows of [X y], each times the root of its weight, and fetch the next panel's. */
static void pack(const Row *shared, int64_t start, int64_t count, real *panel) {
    const Row copy = *shared, *row = &copy;
    const real *weights = row->weights;
    for (int64_t i = start; i < start + count; i++, panel += row->stride) {
        const real *x = factor_row(row, i);
        const real scale = weights ? sqrt(weights[i]) : 1;
        for (int64_t j = 0; j < row->width; j += LANES) AT(panel + j) = scale * AT(x + j);
        panel[row->rank] = scale;
        panel[row->rank + row->ones] = scale * target(row, i);
    }
}

/* Spread the fetching of the next panel over `parts` steps of this one's arithmetic. */
INLINE void prefetch_part(const Row *row, int64_t start, int64_t part, int64_t each) {
    const int64_t first = start + PANEL + part * each;
    const int64_t end = smaller(smaller(first + each, start + 2 * PANEL), row->n);
    for (int64_t i = first; i < end; i++) prefetch(factor_row(row, i), row->width);
}

static void gram(const Row *row, void *panel_, void *system_) {
    const int64_t order = row->rank + row->ones, stride = row->stride, blocks = (order + 3) / 4;
    const int64_t each = (PANEL + blocks - 1) / blocks;
    real *panel = panel_, *system = system_;
    memset(system, 0, 4 * blocks * stride * sizeof(real));
    for (int64_t start = 0; start < row->n; start += PANEL) {
        const int64_t count = smaller(PANEL, row->n - start);
        pack(row, start, count, panel);
        for (int64_t j = 0; j < order; j += 4) {
            prefetch_part(row, start, j / 4, each);
            product_rows(panel + j, 1, stride, panel, count, stride, j, order + 1, 1,
                         system + j * stride);
        }
    }
}

/* out += the sum, over the rows i in `mask`, of column[i] * panel[i, : N vectors]. */
INLINE void masked_tile(int N, uint64_t mask, const real *column, const real *panel,
                        int64_t stride, real *out) {
    vec sum[MAX_VECTORS] = {{0}};
    for (; mask; mask &= mask - 1) {
        const int64_t at = __builtin_ctzll(mask) * stride;
        for (int v = 0; v < N; v++) sum[v] += column[at] * AT(panel + at + v * LANES);
    }
    for (int v = 0; v < N; v++) AT(out + v * LANES) += sum[v];
}

INLINE void sketch_panel(int N, const Row *row, int64_t start, const uint64_t *masks,
                         const real *panel, int64_t first, real *system) {
    const int64_t rank = row->rank, stride = row->stride, each = (PANEL + rank - 1) / rank;
    const uint64_t all = ~(uint64_t)0 >> (PANEL - smaller(PANEL, row->n - start));
    for (int64_t j = 0; j < rank + row->ones; j++) {
        if (first == 0) prefetch_part(row, start, j, each);
        masked_tile(N, j < rank ? masks[j] : all, panel + j, panel + first, stride,
                    system + j * stride + first);
    }
}

static void sketch_gram(const Row *shared, const uint64_t *masks, int64_t columns, void *panel,
                        void *system) {
    const Row copy = *shared, *row = &copy;
    const int64_t order = row->rank + row->ones, vectors = order / LANES + 1;
    memset(system, 0, order * row->stride * sizeof(real));
    for (int64_t start = 0; start < row->n; start += PANEL, masks += columns) {
        pack(shared, start, smaller(PANEL, row->n - start), panel);
        for (int64_t v = 0, piece; v < vectors; v += piece) {
            piece = next_piece(vectors - v, MAX_VECTORS);
            WITH_CONSTANT(piece, sketch_panel(N, row, start, masks, panel, v * LANES, system))
        }
    }
}
