from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t

from .panels cimport MOST_PRODUCTS, Products
from .tiles cimport Tiles

cdef enum:
    GROUP = 48  # users who pass over a segment while it is in the first cache
    REMEMBERED = 512  # the first segments, whose screened scores are kept for the sparse ones


cdef struct Panels:
    const uint32_t* codes
    const int32_t* order
    const int32_t* places  # of each item in that order
    const uint8_t* tiers  # of each item
    const int64_t* tier_starts  # the first segment of each
    const double* ranges  # [segment, OWN or ONWARD, product, least or most]
    const double* units
    int64_t n_places, n_pairs, n_tiers
    double error  # of the screen, as a share of the product of two sizes


cdef struct Search:
    Products products
    Panels panels
    const Tiles* tiles
    const uint8_t* eligible
    const int64_t* candidates  # items that are scored without a screen
    const int64_t* sparse_indptr
    const int32_t* sparse_items
    const double* sparse_values
    const double* sparse_scales
    int64_t* largest  # room for the positions of a row of those
    const int64_t* starts
    const int64_t* ends
    const int32_t* left_out
    const double* offsets
    double mean
    int64_t n_users, n_candidates, n


cdef struct Waiting:
    double sparse, bound
    int64_t item


cdef struct User:
    int64_t row
    int64_t* items  # with `scores`, a heap that has the worst on top
    double* scores
    uint8_t* is_done  # a bit for each item: it is left out, or has been scored
    float* vector  # for the screen, in units of `total`
    double[MOST_PRODUCTS] sizes
    double total
    double constant  # the most that the offset, the mean and all small errors add to a score
    double error  # of the screen, in the present segment
    Waiting* waiting
    int64_t n_waiting
    float* screened  # by place, where `was_screened`
    uint8_t[REMEMBERED] was_screened


cdef void search_group(const Search* search, User* group, int n_users, float* scores) noexcept nogil
