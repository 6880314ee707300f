from libc.stdint cimport int64_t

from .dot cimport dot

cdef enum:
    MOST_PRODUCTS = 32
    SEGMENT = 128  # items that share their bounds


# One summand of a score: weights[user] * (users[user] . items[item]) * item_scales[item].
cdef struct Product:
    const void* items
    const void* users
    const double* weights
    const double* item_scales  # may be NULL, for ones
    int64_t width
    int64_t user_step, weight_step  # 0 where all users share one row, and otherwise 1
    bint is_double


cdef struct Products:
    Product[MOST_PRODUCTS] each
    int count
    int64_t n_items
    int64_t width  # of all together


cdef int read_products(products, int64_t n_users, Products* out) except -1


cdef inline double element(
    const Product* product, const void* matrix, int64_t row, int64_t column
) noexcept nogil:
    if product.is_double:
        return (<const double*> matrix)[row * product.width + column]
    return (<const float*> matrix)[row * product.width + column]


cdef inline double weight_of(const Product* product, int64_t user) noexcept nogil:
    return product.weights[user * product.weight_step]


cdef inline double score_of(const Product* product, int64_t user, int64_t item) noexcept nogil:
    cdef int64_t width = product.width
    cdef double score
    if product.is_double:
        score = dot(
            <const double*> product.users + user * product.user_step * width,
            <const double*> product.items + item * width, width,
        )
    else:
        score = dot(
            <const float*> product.users + user * product.user_step * width,
            <const float*> product.items + item * width, width,
        )
    if product.item_scales != NULL:
        score *= product.item_scales[item]
    return weight_of(product, user) * score


cdef double size_of(const Product* product, const void* matrix, int64_t row) noexcept nogil
