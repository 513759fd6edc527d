#include "acquire.h"

/* Fits each block of counts and writes its purity. Returns the first bad status, or 0. */
int purities_in_c(const qtomo_fitter *fitter, const double *counts, int blocks, double *rho,
                  double *purities)
{
    for (int block = 0; block < blocks; block++) {
        double gap, purity = 0;
        int status = fitter->fit(fitter, counts + block * fitter->outcomes, rho, 0, &gap);
        if (status != QTOMO_CONVERGED)
            return status;
        for (int i = 0; i < 2 * fitter->dim * fitter->dim; i++)
            purity += rho[i] * rho[i];
        purities[block] = purity;
    }
    return 0;
}
