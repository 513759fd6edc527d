"""Hamiltonian Monte Carlo on the unit sphere of factors T, where rho = T^H T.

The method is that of Duane et al., Phys. Lett. B 195, 216 (1987), with the leapfrog steps along
great circles of Byrne and Girolami, Scand. J. Stat. 40, 825 (2013).

The uniform measure on factors of k rows gives the induced prior of rank k, which for k = d is the
Hilbert-Schmidt prior (Zyczkowski and Sommers, J. Phys. A 34, 7111 (2001)). For the Bures prior T is
Hermitian, with eigenvalues h, and the uniform measure is weighted by the product over i < j of
(h_i + h_j)^2 / (h_i^2 + h_j^2).

The likelihood is nearly isotropic in T, so no mass matrix is needed. Poisson data add one
coordinate, the `level`, which is half the logarithm of the intensity. For a channel, the likelihood
is that of T^H T after it has been rescaled to preserve the trace.
"""

from libc.math cimport cos, exp, isfinite, log, sin, sqrt
from libc.stdint cimport uint64_t

from qtomo._core.algebra cimport Eigensolver, adjoint_of, gram, make_hermitian, multiply
from qtomo._core.posteriors cimport ChannelRescaling
from qtomo._core.runtime cimport CONVERGED, Team, Workspace
from qtomo._core.sampling cimport Stream, fill_normal, normal, open_stream, uniform
from qtomo._core.solving cimport Cost
from qtomo._core.vectors.simd cimport combine, dot, rescale

# These are rules of thumb. They affect how fast a chain mixes, and not its distribution.
cdef const double TARGET_ACCEPTANCE = 0.8  # the step adapts towards this probability of acceptance
cdef const double MAX_STEP = 0.5
cdef const double MAX_ANGLE = 1e3  # a leapfrog step through a greater angle has diverged
# Each trajectory has a random step and length. That avoids resonances, and the rare short steps let
# a chain leave a region of high curvature. For a uniform u, the step is scaled by STEP_HIGH -
# STEP_RANGE u^3, and the number of steps by LEAPS_LOW + LEAPS_RANGE u.
cdef const double STEP_HIGH = 1.2
cdef const double STEP_RANGE = 0.9
cdef const double LEAPS_LOW = 0.25
cdef const double LEAPS_RANGE = 1.25

cdef struct Point:
    double complex* t
    double complex* g       # the potential's gradient, along the sphere
    double level, level_gradient
    double potential        # minus the logarithm of the posterior density


cdef class Chain(Workspace):
    """One Markov chain, from the factor `start` of unit norm, on the random stream (key, index).

    For Poisson data, `level` is the starting level, and the prior on the intensity I is
    I^(power - 1). The cost must then be neither whitened nor `plain`. With more than one of
    `inputs`, the draws are Choi states of channels from so many levels.
    """

    cdef Cost cost
    cdef Team team
    cdef Eigensolver eigen
    cdef ChannelRescaling channel  # or None for a state
    cdef Stream stream
    cdef Point here, trial
    cdef int dim, rows
    cdef bint bures, free_level
    cdef public bint cancelled  # another thread sets it, to reject all further trajectories at once
    cdef double power
    cdef double complex* velocity
    cdef double complex* s
    cdef double complex* z

    def __init__(
        self, Cost cost not None, counts, start, bint bures, uint64_t key, uint64_t index,
        level=None, double power=0, int inputs=1,
    ):
        cdef int d = cost.born.dim, rows = len(start)
        cdef double* n = <double*> self.require(counts, float, cost.born.size)
        if not 0 < rows <= d or (bures and rows != d) or cost.check(n) != CONVERGED:
            raise ValueError("a chain needs valid counts, and a start of a valid shape")
        cost.load(n)
        self.cost, self.team, self.eigen = cost, Team(), Eigensolver(d)
        self.channel = ChannelRescaling(inputs, d) if inputs > 1 else None
        self.dim, self.rows, self.bures = d, rows, bures
        self.free_level, self.power, self.here.level = level is not None, power, level or 0
        self.here.t, self.here.g = self.complexes(d * d), self.complexes(d * d)
        self.trial.t, self.trial.g = self.complexes(d * d), self.complexes(d * d)
        self.velocity = self.complexes(d * d)
        self.s, self.z = self.complexes(d * d), self.complexes(d * d)
        rescale(2 * rows * d, 1, self.require(start, complex, rows * d), self.here.t)
        open_stream(&self.stream, key, index)
        if not self.evaluate(&self.here, True):
            raise ValueError("the start of a chain must be possible")

    cdef void make_tangent(self, const double complex* t, double complex* a) noexcept nogil:
        """Project a onto the tangent space at t, which for the Bures prior is Hermitian."""
        cdef Py_ssize_t n = 2 * self.rows * self.dim
        if self.bures:
            adjoint_of(self.dim, self.dim, a, self.z)
            combine(n, 0.5, a, 0.5, self.z, a)
        combine(n, 1, a, -dot(n, a, t), t, a)

    cdef bint add_bures(self, Point* point, bint with_value) noexcept nogil:
        """Add the Bures weight's term to the gradient and, if asked, to the potential."""
        cdef int i, j, d = self.dim
        cdef const double* h = self.eigen.values
        cdef double force, weight
        if not self.eigen.decompose(point.t, True):
            return False
        for i in range(d):
            force, weight = 0, 1
            for j in range(d):
                if j != i:
                    force += 2 * h[j] * (h[i] - h[j]) / (
                        (h[i] + h[j]) * (h[i] * h[i] + h[j] * h[j])
                    )
                if with_value and j < i:
                    weight *= (h[i] + h[j]) * (h[i] + h[j]) / (h[i] * h[i] + h[j] * h[j])
            if with_value:
                point.potential -= log(weight)
            rescale(2 * d, force, self.eigen.vectors + i * d, self.s + i * d)
        adjoint_of(d, d, self.eigen.vectors, self.z)
        multiply(d, d, d, self.z, self.s, self.eigen.vectors)
        combine(2 * d * d, 1, point.g, 1, self.eigen.vectors, point.g)
        return True

    cdef bint evaluate(self, Point* point, bint with_value) noexcept nogil:
        """Set the gradients and, if asked, the potential. Return False if that is infinite."""
        cdef int d = self.dim, n = 2 * self.rows * self.dim
        cdef double total = self.cost.total, intensity = 1, radial = 0
        gram(self.rows, d, point.t, self.s)
        if self.channel is not None and not self.channel.apply(self.s):
            return False
        if self.free_level:
            intensity = exp(2 * point.level)
            rescale(2 * d * d, intensity, self.s, self.s)
        point.potential = total * self.cost.evaluate(self.s, self.z, with_value, self.team)
        if not isfinite(point.potential):
            return False
        if self.channel is not None:
            # The rescaling removes the gradient along T, which is the one in the level.
            radial = 2 * total * dot(2 * d * d, self.z, self.s)
            self.channel.pull_back(self.z)
        multiply(self.rows, d, d, point.t, self.z, point.g)
        rescale(n, 2 * total * intensity, point.g, point.g)
        if self.free_level:
            point.potential -= 2 * self.power * point.level
            point.level_gradient = radial + dot(n, point.g, point.t) - 2 * self.power
        if self.bures and not self.add_bures(point, with_value):
            return False
        self.make_tangent(point.t, point.g)
        return True

    cdef double trajectory(self, double step, Py_ssize_t leaps) noexcept nogil:
        """Propose one trajectory, and accept or reject it. Return its probability of acceptance."""
        cdef Py_ssize_t n = 2 * self.rows * self.dim
        cdef Point* trial = &self.trial
        cdef double complex* v = self.velocity
        cdef double level_velocity = normal(&self.stream) if self.free_level else 0
        cdef double speed, cosine, sine, kick, energy_loss, acceptance
        cdef Py_ssize_t leap
        fill_normal(&self.stream, n, <double*> v)
        self.make_tangent(self.here.t, v)
        cdef double energy = self.here.potential + 0.5 * (
            dot(n, v, v) + level_velocity * level_velocity
        )
        rescale(n, 1, self.here.t, trial.t)
        combine(n, 1, v, -0.5 * step, self.here.g, v)
        trial.level = self.here.level
        level_velocity -= 0.5 * step * self.here.level_gradient
        for leap in range(leaps):
            speed = sqrt(dot(n, v, v))
            if self.cancelled or not 0 < speed * step < MAX_ANGLE:
                return 0
            cosine, sine = cos(speed * step), sin(speed * step)
            combine(n, cosine, trial.t, sine / speed, v, self.s)
            combine(n, cosine, v, -sine * speed, trial.t, v)
            rescale(n, 1 / sqrt(dot(n, self.s, self.s)), self.s, trial.t)
            trial.level += step * level_velocity
            if not self.evaluate(trial, leap == leaps - 1):
                return 0
            kick = 0.5 * step if leap == leaps - 1 else step
            combine(n, 1, v, -kick, trial.g, v)
            level_velocity -= kick * trial.level_gradient
        energy_loss = energy - (
            trial.potential + 0.5 * (dot(n, v, v) + level_velocity * level_velocity)
        )
        acceptance = exp(min(energy_loss, 0.0)) if isfinite(energy_loss) else 0
        if uniform(&self.stream) < acceptance:
            self.here, self.trial = self.trial, self.here
        return acceptance

    def run(self, double complex[:, :, ::1] rho, double step, Py_ssize_t leaps, double rate=0):
        """Fill rho with successive states. Return the last step and the summed acceptances.

        Each trajectory takes about `leaps` leapfrog steps of about `step`. With a positive `rate`,
        the step adapts after each trajectory, which is for the warm-up only.
        """
        cdef Py_ssize_t i
        cdef double random_step, random_leaps, acceptance, total = 0
        if (rho.shape[1], rho.shape[2]) != (self.dim, self.dim) or leaps < 1:
            raise ValueError("rho has the wrong shape, or leaps is not positive")
        with nogil:
            for i in range(rho.shape[0]):
                random_step = step * (STEP_HIGH - STEP_RANGE * uniform(&self.stream) ** 3)
                random_leaps = leaps * (LEAPS_LOW + LEAPS_RANGE * uniform(&self.stream))
                acceptance = self.trajectory(random_step, 1 + <Py_ssize_t> random_leaps)
                step = min(step * exp(rate * (acceptance - TARGET_ACCEPTANCE)), MAX_STEP)
                total += acceptance
                gram(self.rows, self.dim, self.here.t, &rho[i, 0, 0])
                make_hermitian(self.dim, &rho[i, 0, 0])
                if self.channel is not None:
                    self.channel.apply(&rho[i, 0, 0])
        return step, total
