/* Selection on byte codes, a vector of columns at a time. */

typedef int8_t bytes __attribute__((vector_size(VECTOR_BYTES), may_alias));
typedef uint8_t counters __attribute__((vector_size(VECTOR_BYTES)));

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "the selection masks are assembled from bytes in little-endian order"
#endif

/* Gather one vector of codes a rating, then fill the last panel with a code below all others. */
static void gather_strip(const Row *row, const int8_t *codes, int64_t columns, bytes *strip) {
    const int32_t *index = row->index;
    const int64_t n = row->n, ahead = smaller(smaller(n, row->beyond), 4 * PANEL);
    for (int64_t i = 0; i < n; i++) strip[i] = *(const bytes *)(codes + index[i] * columns);
    for (int64_t i = n; i < n + ahead; i++) __builtin_prefetch(codes + index[i] * columns, 0, 2);
    memset(strip + n, INT8_MIN, (-n & (PANEL - 1)) * sizeof(bytes));
}

/* For each column, how many of up to MOST_COUNTED codes exceed its threshold. */
enum { MOST_COUNTED = 248 };

INLINE counters count_few(const bytes *strip, int64_t n, bytes threshold) {
    counters count = {0};
    for (int64_t i = 0; i < n; i += 8) {
        counters hits = {0};
        for (int r = 0; r < 8; r++) hits += (counters)(strip[i + r] > threshold);
        count -= hits;
    }
    return count;
}

/* The same of any number. */
INLINE void count_above(const bytes *strip, int64_t n, bytes threshold, int32_t *total) {
    for (int c = 0; c < VECTOR_BYTES; c++) total[c] = 0;
    for (int64_t start = 0; start < n; start += MOST_COUNTED) {
        const counters count = count_few(strip + start, smaller(MOST_COUNTED, n - start), threshold);
        uint8_t lanes[VECTOR_BYTES];
        memcpy(lanes, &count, sizeof count);
        for (int c = 0; c < VECTOR_BYTES; c++) total[c] += lanes[c];
    }
}

/* For each panel and column, a word with a bit set for each code above the threshold. */
static void mask_above(const bytes *strip, int64_t n, bytes threshold, int64_t columns,
                       uint64_t *masks) {
    for (int64_t start = 0; start < n; start += PANEL, masks += columns) {
        uint8_t eighths[8][VECTOR_BYTES], *out = (uint8_t *)masks;
        for (int part = 0; part < 8; part++) {
            counters bits = {0};
            for (int r = 7; r >= 0; r--)
                bits = bits + bits - (counters)(strip[start + 8 * part + r] > threshold);
            memcpy(eighths[part], &bits, sizeof bits);
        }
        for (int c = 0; c < VECTOR_BYTES; c++)
            for (int part = 0; part < 8; part++) out[8 * c + part] = eighths[part][c];
    }
}

static void mark(const Row *row, const int8_t *codes, int64_t columns, int threshold, void *strip,
                 uint64_t *masks) {
    for (int64_t j = 0; j < row->rank; j += VECTOR_BYTES) {
        gather_strip(row, codes + j, columns, strip);
        mask_above(strip, row->n, (bytes){0} + (int8_t)threshold, columns, masks + j);
    }
}

/* Among `span` thresholds from `start`, find each column's largest that s codes exceed. The last
 * trial to fail is that threshold plus one, so its count is the number of codes above the s-th. */
static bytes bisect(const bytes *strip, int64_t n, int32_t s, int start, int span, int32_t *n_above) {
    int8_t low[VECTOR_BYTES] __attribute__((aligned(VECTOR_BYTES)));
    int32_t count[VECTOR_BYTES], failed[VECTOR_BYTES] = {0};
    memset(low, start, sizeof low);
    for (int step = span / 2; step > 0; step /= 2) {
        count_above(strip, n, (bytes)((counters)*(bytes *)low + (uint8_t)step), count);
        for (int c = 0; c < VECTOR_BYTES; c++) {
            low[c] += count[c] >= s ? step : 0;
            failed[c] = count[c] >= s ? failed[c] : count[c];
        }
    }
    memcpy(n_above, failed, sizeof failed);
    return *(bytes *)low;
}

/* The same over all thresholds, where the counts fit in bytes. */
static bytes bisect_few(const bytes *strip, int64_t n, uint8_t s, int32_t *n_above) {
    counters low = (counters){0} + 128, failed = {0};
    for (uint8_t step = 128; step > 0; step /= 2) {
        const counters count = count_few(strip, n, (bytes)(low + step));
        const counters passes = (counters)(count >= s);
        low += passes & step;
        failed = (passes & failed) | (~passes & count);
    }
    uint8_t lanes[VECTOR_BYTES];
    memcpy(lanes, &failed, sizeof failed);
    for (int c = 0; c < VECTOR_BYTES; c++) n_above[c] = lanes[c];
    return (bytes)low;
}

static void narrow(const Row *row, const int8_t *codes, int64_t columns, int64_t s, void *strip,
                   uint64_t *above, uint64_t *equal, int32_t *n_above, int32_t *distrust) {
    enum { NEAR = 32, AFTER_A_MISS = 16 };
    const int64_t n = row->n, words = (n + PANEL - 1) / PANEL * columns;
    /* Codes are quantiles, so in a long row the answer is usually near that of the rate. */
    const int guess = (int)(127 - 255 * s / n) - NEAR / 2;
    const int start = guess < INT8_MIN ? INT8_MIN : (int)smaller(guess, 128 - NEAR);
    for (int64_t j = 0; j < row->rank; j += VECTOR_BYTES) {
        bytes low = {0};
        int found = n >= 512 && (*distrust == 0 || --*distrust == 0);
        gather_strip(row, codes + j, columns, strip);
        if (found) {
            low = bisect(strip, n, (int32_t)s, start, NEAR, n_above + j);
            for (int c = 0; c < smaller(VECTOR_BYTES, row->rank - j); c++)
                found &= low[c] > start && low[c] < start + NEAR - 1;
            if (!found) *distrust = AFTER_A_MISS;
        }
        if (n <= MOST_COUNTED)
            low = bisect_few(strip, n, (uint8_t)s, n_above + j);
        else if (!found)
            low = bisect(strip, n, (int32_t)s, INT8_MIN, 256, n_above + j);
        mask_above(strip, n, low + 1, columns, above + j);
        mask_above(strip, n, low, columns, equal + j);
        for (int64_t at = j; at < words; at += columns)
            for (int c = 0; c < VECTOR_BYTES; c++) equal[at + c] ^= above[at + c];
    }
}
