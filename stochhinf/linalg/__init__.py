"""Arrays in, arrays out. Each file builds on those above it.

precision       arrays of 256-bit numbers, for what double precision cannot decide
basics          small dense helpers, in either precision
projection      what a least-squares fit leaves of some signals, and orthonormal bases of them
enclosure       matrices with a bound on their round-off, with which proofs are checked
exact           products and inverses with no error but the rounding of the result
chebyshev       matrices that are polynomials in some parameters, with a bound on the rest
noisefree       Lyapunov solves without noise, which are the preconditioner
response        the response of [A B] in frequency, in time, and at a point beyond its poles
riccati         the stabilising solution of a Riccati equation without noise
peak            the H∞ norm without noise, and its slope
frequency       the response of a stable system, on frequencies that resolve each of its poles
margins         the gain, phase, delay and disk margins of one loop
multiloop       the disk margin of several loops at once
step            the response of a stable system to a step, until it has died out, and its slope
anderson        Anderson acceleration
bfgs            the descent on a function with kinks
krylov          GMRES, and the subspace that it builds
lyapunov        the generalized Lyapunov operator and its inverse
coupled         the same for a plant that jumps, mode by mode
bordered        the Lyapunov equation with one more unknown, for where the operator is singular
coordinates     every change of the states: balancing, whitening, balanced truncation, and the stages of a cascade
stability       the decay rate and the noise margin
glyap           the public Lyapunov solver
discretization  one sample step of a stochastic system, and the matrix logarithm
collocation     one step of a matrix differential equation, as a polynomial
piecewise       a matrix that is a piecewise polynomial in time, and its fit to a function
"""
