"""The items' side of some inner products, laid out for `top_items`."""
from cython.parallel cimport prange
from libc.math cimport fabs, sqrt
from libc.stdint cimport int32_t, int64_t, uint32_t
from libc.string cimport memcpy

from .checks cimport require, require_positions, require_threads
from .tiles cimport SCREEN_ITEMS

import numpy as np

from .buffers import aligned

SEGMENT_ITEMS = SEGMENT
cdef double NEGLIGIBLE = 1e-15  # smaller coordinates are dropped, so no product is subnormal


cdef const void* first_of(matrix, bint is_double) except? NULL:
    cdef const double[:, ::1] doubles
    cdef const float[:, ::1] floats
    if len(matrix) == 0:
        return NULL
    if is_double:
        doubles = matrix
        return &doubles[0, 0]
    floats = matrix
    return &floats[0, 0]


cdef int read_products(products, Products* out) except -1:
    """Point into each (items, users, weights, item_scales or None), which must be kept alive."""
    cdef const double[::1] weights, item_scales
    cdef Product* product
    require(0 < len(products) <= MOST_PRODUCTS, "a score has from 1 to 32 inner products")
    out.count, out.width = 0, 0
    out.n_items, out.n_users = len(products[0][0]), len(products[0][1])
    require(out.n_items > 0, "there must be an item")
    for items, users, weights, scales in products:
        product = &out.each[out.count]
        product.width, product.is_double = items.shape[1], items.itemsize == 8
        require(
            product.width > 0 and len(items) == out.n_items and weights.shape[0] == out.n_users
            and users.shape == (out.n_users, product.width),
            "the inner products must have the same users and items, and sides of one width",
        )
        product.items = first_of(items, product.is_double)
        product.users = first_of(users, product.is_double)
        product.weights = &weights[0] if out.n_users else NULL
        product.item_scales = NULL
        if scales is not None:
            item_scales = scales
            require(item_scales.shape[0] == out.n_items, "each item must have a scale")
            product.item_scales = &item_scales[0]
        out.count += 1
        out.width += product.width
    return 0


cdef double size_of(const Product* product, const void* matrix, int64_t row) noexcept nogil:
    """Return the length of a row; or, with its sign, the only number in it."""
    cdef double squares = 0, largest = 0
    cdef int64_t j
    if product.width == 1:
        return element(product, matrix, row, 0)
    if not product.is_double:
        for j in range(product.width):
            squares += element(product, matrix, row, j) ** 2
        return sqrt(squares)
    for j in range(product.width):  # the square of a double may underflow
        largest = max(largest, fabs(element(product, matrix, row, j)))
    for j in range(product.width):
        squares += (element(product, matrix, row, j) / (largest or 1)) ** 2
    return largest * sqrt(squares)


def item_sizes(products, int n_threads):
    """Return the size of each item in each product, with its scale, of shape (items, products)."""
    cdef Products given
    cdef int64_t item, p
    require_threads(n_threads)
    read_products(products, &given)
    result = np.empty((given.n_items, given.count))
    cdef double[:, ::1] sizes = result
    for item in prange(given.n_items, nogil=True, schedule="static", num_threads=n_threads):
        for p in range(given.count):
            sizes[item, p] = size_of(&given.each[p], given.each[p].items, item)
            if given.each[p].item_scales != NULL:
                sizes[item, p] *= given.each[p].item_scales[item]
    return result


cdef inline uint32_t bits_of(double number) noexcept nogil:
    cdef float single = number if fabs(number) > NEGLIGIBLE else 0
    cdef uint32_t bits
    memcpy(&bits, &single, 4)
    return bits


cdef inline void put(uint32_t* codes, int64_t column, double number) noexcept nogil:
    """Write an item's coordinates in turn, each to within 1 part in 256.

    The odd one fills the low half of a word. The high half is chosen so that the whole word, read
    as a float, is nearest to the even one, and the screen need not mask it.
    """
    cdef uint32_t* word = codes + column // 2 * SCREEN_ITEMS
    cdef uint32_t low
    if column % 2 == 0:
        word[0] = bits_of(number)
        return
    low = (bits_of(number) + 0x8000U) >> 16
    if word[0] == 0:
        word[0] = 0x20000000U | low  # about 1e-19, where the low half alone would be subnormal
    else:
        word[0] = (word[0] + 0x8000U - low) & 0xFFFF0000U | low


def encode(products, const double[::1] units, const int32_t[::1] order, int n_threads):
    """Return the items in this order, each product in its unit, as `screen` in tiles.h reads them.

    The shape is (panels, pairs of coordinates, items of a panel).
    """
    cdef Products given
    cdef int64_t place, item, p, j, column
    cdef double scale
    cdef uint32_t* first
    require_threads(n_threads)
    read_products(products, &given)
    require(units.shape[0] == given.count, "each product must have a unit")
    require_positions(order, given.n_items, "order")
    n_panels = (order.shape[0] + SCREEN_ITEMS - 1) // SCREEN_ITEMS
    result = aligned((n_panels, (given.width + 1) // 2, SCREEN_ITEMS), np.uint32)
    cdef uint32_t[:, :, ::1] codes = result
    for place in prange(order.shape[0], nogil=True, schedule="static", num_threads=n_threads):
        item, column = order[place], 0
        first = &codes[place // SCREEN_ITEMS, 0, place % SCREEN_ITEMS]
        for p in range(given.count):
            scale = 1 / units[p] if units[p] else 0
            if given.each[p].item_scales != NULL:
                scale = scale * given.each[p].item_scales[item]
            for j in range(given.each[p].width):
                put(first, column + j, scale * element(&given.each[p], given.each[p].items, item, j))
            column = column + given.each[p].width
    return result
