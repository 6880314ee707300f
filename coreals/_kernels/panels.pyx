"""The items' side of some inner products, laid out for `top_items`."""
from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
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


cdef const void* data_of(array, int ndim, bint is_double, str name) except NULL:
    """Return where an array begins. A memoryview would take a large part of a request's time."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef const void* data = view.buf
    cdef bint fits = (
        view.ndim == ndim and view.len > 0 and view.format[0] == (c'd' if is_double else c'f')
    )
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError(f"{name} must be floats of the right precision and shape, and not empty")
    return data


cdef int read_products(products, int64_t n_users, Products* out) except -1:
    """Point into each (items, users, weights, item_scales or None), which must be kept alive.

    `users` and `weights` have a row for each user, or one for all. If `n_users` is 0, any will do.
    """
    cdef Product* product
    require(0 < len(products) <= MOST_PRODUCTS, "a score has from 1 to 32 inner products")
    out.count, out.width, out.n_items = 0, 0, len(products[0][0])
    for items, users, weights, scales in products:
        product = &out.each[out.count]
        product.is_double = items.itemsize == 8
        product.items = data_of(items, 2, product.is_double, "items")
        product.users = data_of(users, 2, product.is_double, "users")
        product.weights = <const double*> data_of(weights, 1, True, "weights")
        product.item_scales = NULL
        if scales is not None:
            product.item_scales = <const double*> data_of(scales, 1, True, "item scales")
        product.width = items.shape[1]
        product.user_step, product.weight_step = len(users) > 1, len(weights) > 1
        require(
            len(items) == out.n_items and (scales is None or len(scales) == out.n_items)
            and users.shape[1] == product.width
            and (n_users == 0 or (len(users) in (1, n_users) and len(weights) in (1, n_users))),
            "the inner products must have the same users and items, and sides of one width",
        )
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


def item_sizes(products, const int64_t[::1] items, int n_threads):
    """Return the size of some items in each product, with its scale, of shape (items, products)."""
    cdef Products given
    cdef int64_t at, p
    cdef double scale
    require_threads(n_threads)
    read_products(products, 0, &given)
    require_positions(items, given.n_items, "items")
    result = np.empty((items.shape[0], given.count))
    cdef double[:, ::1] sizes = result
    for at in prange(items.shape[0], nogil=True, schedule="static", num_threads=n_threads):
        for p in range(given.count):
            sizes[at, p] = size_of(&given.each[p], given.each[p].items, items[at])
            if given.each[p].item_scales != NULL:
                scale = given.each[p].item_scales[items[at]]
                sizes[at, p] *= scale if given.each[p].width == 1 else fabs(scale)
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
    cdef double scale, number
    cdef uint32_t* first
    require_threads(n_threads)
    read_products(products, 0, &given)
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
                number = element(&given.each[p], given.each[p].items, item, j)
                put(first, column + j, scale * number)
            column = column + given.each[p].width
        if column % 2:  # or the last float's low bits, which may read as NaN, would stay
            put(first, column, 0)
    return result
