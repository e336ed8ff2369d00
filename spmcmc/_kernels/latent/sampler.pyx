"""A Gaussian process under any likelihood, as a target for the Metropolis kernel.

That kernel moves the parameters while the hidden process's coordinates u stand still, and then
`record` moves u. A new u tilts the parameters' density, so a few fixed *probes* measure the tilt.
The kernel is shown the density with the shift that this causes taken out, and with about unit mass.
It then looks much the same at every u, and one fitted proposal serves.
"""

import numpy as np

from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.math cimport INFINITY, NAN, isfinite, log, pow, sqrt
from libc.string cimport memcmp, memcpy

from ..core.blas cimport axpy
from ..core.priors cimport FIXED, PriorTable
from ..core.variates cimport Variates
from ..families.likelihood cimport Likelihood
from ..metropolis.coordinates cimport Coordinates
from ..metropolis.target cimport Target
from .frame cimport Frame
from .hamiltonian cimport Hamiltonian
from .layout cimport LatentLayout, LatentState

cpdef enum Holding:  # what stands still while the parameters move
    COORDINATES, HIDDEN_VALUES, INNOVATIONS

cdef enum:
    CURRENT, SPARE, PROBES

cdef double SCALE_SPREAD = 1.5  # of the variances' common scale, as a logarithm


cdef class LatentSampler(Target):
    """Its rows are the parameters and then γ.

    `frames` are two, and then one for each probe. Probes that have none take turns in the spare
    one, which saves memory and costs time. Probe 0 is at `centre`, and probe k + 1 is `axes[k]`
    from there, which should be one sd. A unit of tilt along that axis shifts the density by
    `sways[k]`. `shape` and `second` are slots, or −1, and the likelihood gets one over the former
    if the sampler `inverts` it.

    Data fix a process's variation over short distances, so a long range goes with a large variance.
    Each of `ridges` is the slots of those two, and ℓ and p. The variance is written as a multiple
    of ((1 + range / ℓ) / 2)^p, which straightens that ridge.
    """

    cdef readonly Hamiltonian motion
    cdef readonly double[::1] point, centre, shift, second_value
    cdef readonly double[:, ::1] axes, sways
    cdef public Holding holding
    cdef public double steepest  # the largest tilt to believe, in sds
    cdef readonly Py_ssize_t probes
    cdef tuple keep_alive
    cdef void** frames  # pointers can change places without the GIL
    cdef LatentLayout layout
    cdef LatentState state, proposed
    cdef Likelihood likelihood
    cdef Coordinates coordinates
    cdef PriorTable priors
    cdef Py_ssize_t shape, second, own_frames
    cdef double[::1] trial
    cdef double[:, ::1] ridges
    cdef double log_mass
    cdef bint inverts, probes_are_stale

    def __init__(
        self, frames, Hamiltonian motion not None, Coordinates coordinates not None,
        Py_ssize_t shape, bint inverts, Py_ssize_t second, ridges,
    ):
        cdef Py_ssize_t i, k
        cdef Frame frame
        self.motion, self.layout, self.likelihood = motion, motion.layout, motion.likelihood
        self.state, self.proposed, self.priors = motion.state, motion.proposed, coordinates.priors
        self.coordinates, self.shape, self.second = coordinates, shape, second
        self.inverts = inverts
        self.ridges = np.array(ridges if coordinates.has_scale else [], float).reshape(-1, 4)
        self.dimension, self.width = coordinates.dimension, self.layout.width + self.layout.terms
        self.keep_alive, self.own_frames, self.drifts = tuple(frames), len(frames) - PROBES, True
        if (
            self.own_frames < 0 or self.priors.size != self.layout.width
            or max(shape, second) >= self.layout.width
            or not all([0 <= slot < self.layout.width for one in ridges for slot in one[:2]])
        ):
            raise ValueError("the arrays' shapes disagree")
        self.frames = <void**>PyMem_Calloc(len(frames), sizeof(void*))
        if self.frames == NULL:
            raise MemoryError
        for k in range(len(frames)):
            frame = <Frame?>frames[k]
            if frame.layout is not self.layout:
                raise ValueError("the arrays' shapes disagree")
            self.frames[k] = <void*>frame
            for i in range(self.layout.width):
                frame.values[i] = self.priors.rows[i].a
        # Each has a spare entry, so that it has an address with nothing to sample.
        self.point, self.centre, self.shift, self.trial = np.zeros((4, self.dimension + 1))
        self.axes, self.second_value = np.eye(self.dimension + 1), np.zeros(1)
        self.sways = np.eye(self.dimension + 1)

    def __dealloc__(self):
        PyMem_Free(self.frames)

    def place_of(self, const double[::1] row):
        """The `point` of a row of parameters."""
        cdef Py_ssize_t i
        if row.shape[0] != self.layout.width:
            raise ValueError("row has the wrong length")
        cdef double[::1] values = np.array(row)
        self.follow_ridges(&values[0], -1)
        u = self.coordinates.locate(values)
        if self.coordinates.has_scale:
            shared = self.coordinates.columns[:self.coordinates.n_shared]
            u[0] = log(sum([values[i] / self.priors.rows[i].typical for i in shared]) / len(shared))
            u[0] /= SCALE_SPREAD
        return u

    def locate(self, const double[::1] values):
        return self.place_of(values) - self.shift[:self.dimension]

    def restore(self, Py_ssize_t probes, const double[::1] multiples, bint keeps_state):
        """Catch up with the arrays, and say whether the density there is positive.

        The fields start their solves from the solution at `centre`, with these `multiples`. With
        `keeps_state`, u is found from the state, and not the state from u.
        """
        cdef Py_ssize_t k
        cdef bint worked
        cdef Frame frame = <Frame>self.frames[CURRENT]
        if multiples.shape[0] != self.layout.rows or not 0 <= probes <= self.dimension + 1:
            raise ValueError("the arrays' shapes disagree")
        self.probes = probes
        with nogil:
            self.forget_weights()
            worked = self.take(frame, &self.centre[0])
            if worked:
                frame.weigh(self.likelihood.dispersion(), &multiples[0])
                frame.fit(True)
                frame.dispersion = NAN
                if memcmp(&self.point[0], &self.centre[0], self.dimension * sizeof(double)):
                    worked = self.take(frame, &self.point[0])
            if worked:
                for k in range(min(probes, self.own_frames)):
                    self.take_probe(<Frame>self.frames[PROBES + k], k)
                self.fit(frame)
                if keeps_state:
                    frame.compose(self.state)
                    frame.add_fine(self.state)
                    frame.whiten(self.state, &self.motion.u[0])
                self.motion.stand(frame)
                self.survey()
        return worked and isfinite(self.density(frame, self.state))

    def dispersion(self):
        self.tell_likelihood(<Frame>self.frames[CURRENT])
        return self.likelihood.dispersion()

    def gradient(self):
        """The log density of u, and its gradient."""
        self.tell_likelihood(<Frame>self.frames[CURRENT])
        return self.motion.gradient(<Frame>self.frames[CURRENT])

    def move_hidden(self, bint leaps=True):
        """With the parameters still. Unless it `leaps`, it only adds to the motion's totals."""
        cdef Frame frame = <Frame>self.frames[CURRENT]
        with nogil:
            if leaps:
                self.move(frame, self.motion.variates)
            else:
                self.tell_likelihood(frame)
                self.motion.stand(frame)
                self.motion.note(frame)

    # What the Metropolis kernel calls

    cdef double current(self, double* u) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.dimension):
            u[k] = self.point[k] - self.shift[k]
        return self.density(<Frame>self.frames[CURRENT], self.state) - self.log_mass

    cdef double evaluate(self, const double* u) noexcept nogil:
        cdef Py_ssize_t k
        self.evaluations += 1
        for k in range(self.dimension):
            self.trial[k] = u[k] + self.shift[k]
        if not self.take(<Frame>self.frames[SPARE], &self.trial[0]):
            return -INFINITY
        if self.holding == COORDINATES:
            self.fit(<Frame>self.frames[SPARE])
        return self.density_in(<Frame>self.frames[SPARE]) - self.log_mass

    cdef void accept(self) noexcept nogil:
        self.frames[CURRENT], self.frames[SPARE] = self.frames[SPARE], self.frames[CURRENT]
        self.state.take(self.proposed)
        memcpy(&self.point[0], &self.trial[0], self.dimension * sizeof(double))
        if self.holding != COORDINATES:
            self.rewhiten(<Frame>self.frames[CURRENT])

    cdef void record(self, double* row, Variates variates) noexcept nogil:
        self.move(<Frame>self.frames[CURRENT], variates)
        self.survey()
        memcpy(row, &(<Frame>self.frames[CURRENT]).values[0], self.layout.width * sizeof(double))
        memcpy(row + self.layout.width, &self.state.gamma[0], self.layout.terms * sizeof(double))

    # The parameters

    cdef void tell_likelihood(self, Frame frame) noexcept nogil:
        cdef double shape = frame.values[self.shape] if self.shape >= 0 else 1
        self.likelihood.set_shape(1 / shape if self.inverts else shape)
        if self.second >= 0:
            self.likelihood.second = frame.values[self.second]

    cdef void follow_ridges(self, double* values, double sign) noexcept nogil:
        cdef Py_ssize_t k
        cdef const double* own
        for k in range(self.ridges.shape[0]):
            own = &self.ridges[k, 0]
            values[<int>own[0]] *= pow(0.5 + 0.5 * values[<int>own[1]] / own[2], sign * own[3])

    cdef bint take(self, Frame frame, const double* point) noexcept nogil:
        """Set the frame's values and prior, and the part of the density that u does not change."""
        cdef double* values = &frame.values[0]
        if self.second >= 0:  # unless it is among the coordinates
            values[self.second] = self.second_value[0]
        frame.constant = self.coordinates.place(point, values)
        if self.coordinates.has_scale:
            self.follow_ridges(values, 1)
            frame.constant += self.coordinates.apply_scale(
                SCALE_SPREAD * point[0] + log(self.coordinates.n_shared), values
            )
        if isfinite(frame.constant):
            self.tell_likelihood(frame)
            frame.constant += self.likelihood.normaliser()
            if self.likelihood.shape > self.likelihood.largest_shape and (
                self.priors.rows[self.shape].kind != FIXED
            ):
                frame.constant = -INFINITY
        if not (isfinite(frame.constant) and frame.factorise()):
            frame.constant = -INFINITY
        return frame.constant > -INFINITY

    cdef void fit(self, Frame frame) noexcept nogil:
        self.tell_likelihood(frame)
        frame.weigh(self.likelihood.dispersion(), &self.likelihood.multiples[0])
        frame.fit(False)

    cdef double density(self, Frame frame, LatentState x) noexcept nogil:
        cdef double total = frame.constant + x.log_likelihood
        if self.holding == COORDINATES:
            return total + frame.log_prior(x) + frame.log_jacobian
        if self.holding == HIDDEN_VALUES:
            return total + frame.log_prior(x) - frame.field.log_stretch
        return total

    cdef double density_in(self, Frame frame) noexcept nogil:
        """In another frame than the current one. It leaves the state there in `proposed`."""
        self.tell_likelihood(frame)
        if self.holding == COORDINATES:
            frame.expand(&self.motion.u[0], self.proposed)
        else:
            self.carry_over(<Frame>self.frames[CURRENT], frame, self.state, self.proposed)
        self.motion.score(self.proposed)
        cdef double total = self.density(frame, self.proposed)
        return total if isfinite(total) else -INFINITY

    cdef void carry_over(self, Frame old, Frame new, LatentState x, LatentState y) noexcept nogil:
        """The centred or the non-centred proposal."""
        cdef Py_ssize_t i, slot, coefs = self.layout.coefs
        y.take(x)
        if self.holding == INNOVATIONS:
            for i in range(coefs, self.layout.terms):
                slot = self.layout.effect_variances[i - coefs]
                y.gamma[i] *= sqrt(new.values[slot] / old.values[slot])
            for i in range(self.layout.sites if self.layout.fine >= 0 else 0):
                y.fine[i] *= sqrt(new.fine_variance() / old.fine_variance())
        elif new.field.width:
            memcpy(&y.s[0], &x.w[0], self.layout.nodes * sizeof(double))
            new.field.recover(&y.s[0])
        new.compose(y)
        new.add_fine(y)

    # The probes

    cdef void take_probe(self, Frame frame, Py_ssize_t k) noexcept nogil:
        memcpy(&self.trial[0], &self.centre[0], self.dimension * sizeof(double))
        if k:
            axpy(self.dimension, 1, &self.axes[k - 1, 0], &self.trial[0])
        self.take(frame, &self.trial[0])

    cdef double probe(self, Py_ssize_t k) noexcept nogil:
        cdef void* frame = self.frames[PROBES + k if k < self.own_frames else SPARE]
        if k >= self.own_frames:
            self.take_probe(<Frame>frame, k)
        if (<Frame>frame).constant == -INFINITY:
            return -INFINITY
        if k >= self.own_frames or self.probes_are_stale:
            self.fit(<Frame>frame)
        return self.density_in(<Frame>frame)

    cdef void survey(self) noexcept nogil:
        """Set the shift and the mass. They depend on u alone, so any values would be valid."""
        cdef Py_ssize_t k
        cdef double tilt, at_centre = self.probe(0) if self.probes else 0
        self.shift[:] = 0
        self.log_mass = at_centre if isfinite(at_centre) else 0
        for k in range(1, self.probes):
            tilt = self.probe(k) - at_centre + 0.5
            if isfinite(tilt):
                tilt = min(max(tilt, -self.steepest), self.steepest)
                axpy(self.dimension, tilt, &self.sways[k - 1, 0], &self.shift[0])
                self.log_mass += 0.5 * tilt * tilt
        self.probes_are_stale = False

    # The hidden process

    cdef void move(self, Frame frame, Variates variates) noexcept nogil:
        self.tell_likelihood(frame)
        self.motion.leap(frame)
        if self.likelihood.redraw(
            &self.state.hidden[0], &self.priors.rows[max(self.second, 0)], variates
        ):
            self.second_value[0] = frame.values[self.second] = self.likelihood.second
            self.forget_weights()
            self.rewhiten(frame)

    cdef void forget_weights(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(PROBES + self.own_frames):
            (<Frame>self.frames[k]).dispersion = NAN
        self.probes_are_stale = True

    cdef void rewhiten(self, Frame frame) noexcept nogil:
        """Keep the state, now that its frame has changed. It ends as a saved chain would start."""
        self.fit(frame)
        frame.whiten(self.state, &self.motion.u[0])
        self.motion.stand(frame)
