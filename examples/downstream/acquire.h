#include <qtomo.h>

int purities_in_c(const qtomo_fitter *fitter, const double *counts, int blocks, double *rho,
                  double *purities);
