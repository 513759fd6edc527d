/* The C interface of qtomo. Create a fitter in Python, and fit from C. Nothing need be linked.
 *
 * Later versions only add fields at the end, so code for version N runs on any version >= N.
 */
#ifndef QTOMO_H
#define QTOMO_H

#include <stdint.h>

#define QTOMO_API_VERSION 3
#define QTOMO_CAPSULE_NAME "qtomo.fitter"

enum {
    QTOMO_CONVERGED = 0,
    QTOMO_UNFINISHED = 1,    /* no more progress; rho is valid and the gap honest */
    QTOMO_OUT_OF_BUDGET = 2, /* likewise, at max_iterations or max_time */
    QTOMO_BAD_COUNTS = 3,    /* an array is negative, not finite or all zero; rho is unchanged */
    QTOMO_IMPOSSIBLE = 4,    /* no state gives these counts; rho is unchanged */
    QTOMO_BUSY = 5           /* another thread is using this fitter; rho is unchanged */
};

typedef struct qtomo_fitter {
    int32_t version;
    int32_t dim;
    int64_t outcomes;
    /* Reads `outcomes` counts, and writes the gap and dim * dim complex numbers, row by row, as
     * (real, imaginary) pairs. Returns a status. It needs no GIL and allocates nothing. */
    int (*fit)(const struct qtomo_fitter *self, const double *counts, double *rho, int warm,
               double *gap);
    void *state; /* private */
    /* Since version 2. It does the same for a block with its own exposure and background, each of
     * `outcomes` numbers. Either may be NULL, which stands for the fitter's own. */
    int (*fit_block)(const struct qtomo_fitter *self, const double *counts, const double *exposure,
                     const double *background, double *rho, int warm, double *gap);
    /* Since version 3. It does fit_block, and then reads `count` Hermitian matrices O, each laid
     * out as rho is. For each it writes the mean Tr(O rho) and its standard deviation, which is
     * infinite if the counts leave the mean open. Without a valid rho, both are NaN. */
    int (*fit_observables)(const struct qtomo_fitter *self, const double *counts,
                           const double *exposure, const double *background, double *rho, int warm,
                           double *gap, int count, const double *observables, double *means,
                           double *stds);
} qtomo_fitter;

#endif
