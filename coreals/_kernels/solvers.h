/* Factorizations for systems too small to repay a call to LAPACK.
 *
 * A system has room for 3 rows beyond its order. Whole vectors are processed, so entries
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

/* Eliminate within the one vector of columns from `first`. The multipliers replace what they clear. */
static void eliminate_panel(real *a, int64_t first, int64_t order, int64_t stride) {
    for (int64_t i = first; i < smaller(first + LANES, order); i++) {
        int64_t best = i;
        real largest = fabs(a[i * stride + i]);
        for (int64_t r = i + 1; r < order; r++) {
            const real size = fabs(a[r * stride + i]);
            if (size > largest) largest = size, best = r;
        }
        if (best != i)
            for (int64_t j = first; j <= order; j += LANES) {
                const vec held = AT(a + i * stride + j);
                AT(a + i * stride + j) = AT(a + best * stride + j);
                AT(a + best * stride + j) = held;
            }
        const real inverse = 1 / a[i * stride + i];
        const vec pivot = zero_before(inverse * AT(a + i * stride + first), i - first + 1);
        vec scale;
        for (int lane = 0; lane < LANES; lane++) scale[lane] = first + lane == i ? inverse : 1;
        for (real *line = a + (i + 1) * stride; line < a + order * stride; line += stride)
            AT(line + first) = scale * AT(line + first) - line[i] * pivot;
    }
}

static void eliminate(void *system, int64_t order, int64_t stride, void *x) {
    real *a = system;
    for (int64_t first = 0; first < order; first += LANES) {
        const int64_t end = first + LANES;
        eliminate_panel(a, first, order, stride);
        for (int64_t j = end; j <= order; j += LANES) { /* the rest of the pivots' rows */
            vec above[LANES];
            for (int r = 0; r < LANES; r++) {
                real *line = a + (first + r) * stride;
                above[r] = AT(line + j);
                for (int i = 0; i < r; i++) above[r] -= line[first + i] * above[i];
                AT(line + j) = above[r];
            }
        }
        for (real *line = a + end * stride; line < a + order * stride; line += 4 * stride)
            product_rows(line + first, stride, 1, a + first * stride, LANES, stride, end, order + 1,
                         -1, line);
    }
    back_substitute(a, order, stride, a + order, stride, x);
}

/* out = A (scales x), for the rows of A up to a multiple of 8. `scaled` is scratch. */
INLINE void times_scaled(const real *a, int64_t order, int64_t stride, const real *scales,
                         const real *x, real *scaled, real *out) {
    const int64_t end = (order + LANES - 1) / LANES * LANES;
    for (int64_t j = 0; j < end; j += LANES) AT(scaled + j) = AT(scales + j) * AT(x + j);
    for (int64_t i = 0; i < order; i += 8) {
        const real *line[8];
        vec sum[8] = {{0}};
        for (int r = 0; r < 8; r++) line[r] = a + smaller(i + r, order - 1) * stride;
        for (int64_t j = 0; j < end; j += LANES)
            for (int r = 0; r < 8; r++) sum[r] += AT(line[r] + j) * AT(scaled + j);
        for (int r = 0; r < 8; r += LANES)
            AT(out + i + r) = zero_from(sum_each(sum + r), order - i - r);
    }
}

/* BiCGSTAB from zero, with the columns scaled by the diagonal. It gives up as soon as the residual
 * has not fallen by a factor of 4 for each step after the first. */
static int iterate(const void *system, int64_t order, int64_t stride, void *scratch, void *x_) {
    const int64_t end = (order + 7) / 8 * 8;
    const real *a = system;
    real *x = x_, *scales = scratch, *b = scales + end, *r = b + end, *p = r + end, *v = p + end;
    real *t = v + end, *y = t + end, *scaled = y + end;
    memset(scratch, 0, 7 * end * sizeof(real));
    for (int64_t i = 0; i < order; i++) {
        scales[i] = 1 / a[i * stride + i];
        b[i] = r[i] = p[i] = a[i * stride + order];
    }
    double rho = dot(b, b, end), allowed = 16 * rho;
    const double goal = 4 * EPSILON * EPSILON * rho;
    if (!(goal > TINY)) return 0;
    for (;;) {
        times_scaled(a, order, stride, scales, p, scaled, v);
        const real alpha = rho / dot(b, v, end);
        axpby(1, r, -alpha, v, end, r);
        times_scaled(a, order, stride, scales, r, scaled, t);
        const real omega = dot(t, r, end) / dot(t, t, end);
        for (int64_t j = 0; j < end; j += LANES) {
            AT(y + j) += alpha * AT(p + j) + omega * AT(r + j);
            AT(r + j) -= omega * AT(t + j);
        }
        const double left = dot(r, r, end), next = dot(b, r, end);
        /* A long step would have lost digits that the residual does not show. */
        if (!(left < (allowed /= 16) && fabs(alpha) < 8 && fabs(omega) < 8)) return 0;
        if (left <= goal) break;
        const real beta = next / rho * (alpha / omega);
        for (int64_t j = 0; j < end; j += LANES)
            AT(p + j) = AT(r + j) + beta * (AT(p + j) - omega * AT(v + j));
        rho = next;
    }
    for (int64_t i = 0; i < order; i++) x[i] = scales[i] * y[i];
    return 1;
}
