/* The normal equations of one regression, exact or sketched. */

/* Copy `count` rows of [X y], each times the root of its weight's size. Those with a negative
 * weight go last; the number of the others is returned. */
static int64_t pack(const Row *shared, int64_t start, int64_t count, real *panel) {
    const Row copy = *shared, *row = &copy;
    const real *weights = row->weights;
    int64_t front = 0, back = count;
    for (int64_t i = start; i < start + count; i++) {
        const real *x = factor_row(row, i), scale = weights ? root(fabs(weights[i])) : 1;
        real *out = panel + (weights && weights[i] < 0 ? --back : front++) * row->stride;
        for (int64_t j = 0; j < row->width; j += LANES) AT(out + j) = scale * AT(x + j);
        out[row->rank] = scale;
        out[row->rank + row->ones] = scale * target(row, i);
    }
    return front;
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
        const int64_t positive = pack(row, start, count, panel);
        const real *rest = panel + positive * stride;
        for (int64_t j = 0; j < order; j += 4) {
            prefetch_part(row, start, j / 4, each);
            product_rows(panel + j, 1, stride, panel, positive, stride, j, order + 1, 1,
                         system + j * stride);
            if (positive < count)
                product_rows(rest + j, 1, stride, rest, count - positive, stride, j, order + 1, -1,
                             system + j * stride);
        }
    }
}

static void norms_after(const Row *row, const void *triangle_, void *panel_, void *product_,
                        void *out_) {
    const int64_t width = row->width;
    const real *triangle = triangle_;
    real *panel = panel_, *product = product_, *out = out_;
    for (int64_t start = 0; start < row->n; start += 4) {
        for (int r = 0; r < 4; r++)
            memcpy(panel + r * width, factor_row(row, smaller(start + r, row->n - 1)),
                   width * sizeof(real));
        memset(product, 0, 4 * width * sizeof(real));
        for (int64_t j = 0; j < width; j += 3 * LANES) { /* a column ends at the diagonal */
            const int64_t end = smaller(j + 3 * LANES, row->rank);
            product_rows(panel, width, 1, triangle, end, width, j, end, 1, product);
        }
        for (int r = 0; r < smaller(4, row->n - start); r++)
            out[start + r] = dot(product + r * width, product + r * width, width);
    }
}

/* The entries of [X y] that the factor matrix lacks: a 1, and y. */
typedef vec ends;

/* A panel of a sketched row. Its factors stay where they are: most are read too seldom to repay a
 * copy, which would also crowd L1. */
typedef struct {
    const real *x[PANEL];
    ends ends[PANEL];
    real weight[PANEL];
} Panel;

/* Write or add a panel's share of S'X, in N vectors from column `first`; and add that of S'[1 y] to
 * `sums`. */
INLINE void sketch_tile(int N, int weighted, const Row *row, const Panel *panel,
                        const uint64_t *masks, int64_t first, int adds, real *system, ends *sums) {
    for (int64_t j = 0; j < row->rank; j++) {
        real *out = system + j * row->stride + first;
        vec sum[MAX_VECTORS];
        ends end = sums[j];
        for (int v = 0; v < N; v++) sum[v] = adds ? AT(out + v * LANES) : (vec){0};
        for (uint64_t mask = masks[j]; mask; mask &= mask - 1) {
            const uint64_t i = (unsigned)__builtin_ctzll(mask);
            const real *x = panel->x[i] + first;
            const real s = weighted ? panel->weight[i] * x[j - first] : x[j - first];
            for (int v = 0; v < N; v++) sum[v] += s * AT(x + v * LANES);
            end += s * panel->ends[i];
        }
        for (int v = 0; v < N; v++) AT(out + v * LANES) = sum[v];
        if (first == 0) sums[j] = end;
    }
}

static void sketch_gram(const Row *shared, const uint64_t *masks, int64_t columns, void *scratch,
                        void *system_) {
    const Row copy = *shared, *row = &copy;
    const int64_t rank = row->rank, order = rank + row->ones, vectors = row->width / LANES;
    const real *weights = row->weights;
    real *system = system_;
    ends *sums = scratch;
    Panel panel;
    /* The first panel overwrites the rest. */
    for (int64_t j = 0; j < rank; j++)
        for (int64_t at = row->n ? row->width : 0; at < row->stride; at += LANES)
            AT(system + j * row->stride + at) = (vec){0};
    if (row->ones) memset(system + rank * row->stride, 0, row->stride * sizeof(real));
    memset(sums, 0, order * sizeof(ends));
    for (int64_t start = 0; start < row->n; start += PANEL, masks += columns) {
        const int64_t count = smaller(PANEL, row->n - start);
        const int adds = start > 0;
        for (int64_t i = 0; i < count; i++) {
            panel.x[i] = factor_row(row, start + i);
            panel.ends[i] = (ends){1, target(row, start + i)};
            panel.weight[i] = weights ? weights[start + i] : 1;
        }
        if (row->ones) { /* that column is never sketched */
            ends total = {0};
            for (int64_t i = 0; i < count; i++) total += panel.weight[i] * panel.ends[i];
            sums[rank] += total;
            combine_panel(shared, start, count, panel.weight, system + rank * row->stride);
        }
        for (int64_t v = 0, piece; v < vectors; v += piece) {
            const int64_t first = v * LANES;
            piece = next_piece(vectors - v, MAX_VECTORS);
            if (weights)
                WITH_CONSTANT(piece, sketch_tile(N, 1, row, &panel, masks, first, adds, system, sums))
            else
                WITH_CONSTANT(piece, sketch_tile(N, 0, row, &panel, masks, first, adds, system, sums))
        }
    }
    for (int64_t j = 0; j < order; j++) {
        system[j * row->stride + rank] = sums[j][0];
        system[j * row->stride + order] = sums[j][1];
    }
}
