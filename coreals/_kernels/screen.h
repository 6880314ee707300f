/* Rough scores of a panel of items for a few users, from factors of 16 bits. Always in float. */

#define FLOATS (VECTOR_BYTES / 4)
typedef float fvec __attribute__((vector_size(VECTOR_BYTES), may_alias));
typedef uint32_t uvec __attribute__((vector_size(VECTOR_BYTES), may_alias));
typedef uint64_t words __attribute__((vector_size(VECTOR_BYTES)));

INLINE int any_lane(uvec mask) {
    uint64_t any = 0;
    for (int i = 0; i < VECTOR_BYTES / 8; i++) any |= ((words)mask)[i];
    return any != 0;
}

/* Two vectors of items for N users. Few users keep two sums each, which do not wait for each other. */
INLINE uint32_t screen_tile(int N, const uint32_t *codes, int64_t n_pairs,
                            const float *const *users, const float *bars, float *scores) {
    fvec sum[SCREEN_USERS][2] = {{{0}}}, second[SCREEN_USERS][2] = {{{0}}};
    for (int64_t t = 0; t < n_pairs; t++, codes += SCREEN_ITEMS) {
        const uvec a = *(const uvec *)codes, b = *(const uvec *)(codes + FLOATS);
        for (int u = 0; u < N; u++) {
            sum[u][0] += users[u][2 * t] * (fvec)a;
            sum[u][1] += users[u][2 * t] * (fvec)b;
        }
        const fvec low_a = (fvec)(a << 16), low_b = (fvec)(b << 16);
        for (int u = 0; u < N; u++) {
            fvec *to = N <= 3 ? second[u] : sum[u];
            to[0] += users[u][2 * t + 1] * low_a;
            to[1] += users[u][2 * t + 1] * low_b;
        }
    }
    uint32_t hits = 0;
    for (int u = 0; u < N; u++) {
        fvec a = sum[u][0], b = sum[u][1];
        if (N <= 3) a += second[u][0], b += second[u][1];
        *(fvec *)(scores + u * SCREEN_ITEMS) = a;
        *(fvec *)(scores + u * SCREEN_ITEMS + FLOATS) = b;
        hits |= (uint32_t)any_lane((uvec)((a >= bars[u]) | (b >= bars[u]))) << u;
    }
    return hits;
}

static uint32_t screen(const uint32_t *codes, int64_t n_pairs, const float *const *users,
                       int64_t n_users, const float *bars, float *scores) {
    uint32_t hits = 0;
    for (int j = 0; j < SCREEN_ITEMS; j += 2 * FLOATS)
        UP_TO_6(n_users, hits |= screen_tile(N, codes + j, n_pairs, users, bars, scores + j))
    return hits;
}
