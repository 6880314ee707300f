/* One build of the vector kernels. The build defines REAL_BYTES and TABLE. */
#include "vector.h"

#include "counts.h"
#include "passes.h"
#include "grams.h"
#include "solvers.h"
#include "noise.h"
#include "screen.h"

const Tiles TABLE = {
    .lanes = LANES,
    .dot = dot,
    .multiply_each = multiply_each,
    .axpby = axpby,
    .invert = invert,
    .multiply = multiply,
    .normal_pass = normal_pass,
    .combine = combine,
    .dual_gram = dual_gram,
    .gram = gram,
    .sketch_gram = sketch_gram,
    .norms_after = norms_after,
    .mark = mark,
    .narrow = narrow,
    .cholesky = cholesky,
    .cholesky_solve = cholesky_solve,
    .eliminate = eliminate,
    .iterate = iterate,
    .add_noise = add_noise,
    .draw_feature = draw_feature,
    .screen = screen,
};
