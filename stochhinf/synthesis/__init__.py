"""Policy iteration on arrays. `design` and `levels` are the ways in; each file builds on those above it.

hamiltonian the blocks of M(P), and the best policies
game        what a game must give: M(P), and the Lyapunov operator of a pair of policies
correction  a first guess, corrected for the noise that it ignores
model       the game of a plant's matrices, in continuous or discrete time
tabulated   the game that the integral estimator learns
sampled/    the game of a continuous plant under a digital controller
frame       the states and digits in which a game is worked on, and the order in which they are tried
settings    what a user can set
loop        the one policy iteration, and the rules of Newton's method
history     the record of its evaluations
root        which root it has reached, and how accurately
shifts      shift continuation, which improves a gain until it is stabilising
quotients   the parts of a plant on which the control may be powerless
proofs/     the strict inequalities on which every result rests
refusals    the wording of the main errors, and the mode that a cost does not see
start       a stabilising gain, or the proof that there is none
nested      the rules of the nested iteration
routes      the ways from a game to its root
derivatives how the root changes with γ
branch      the walk along the solutions as γ falls
bracket     the end of that branch, between two proofs
endpoint/   the same end, solved for directly; it is tried first
levels      stability, the least γ and the H∞ norm
estimates   the same without proofs, for counts over many sampled loops
observed/   the search for a controller that reads sensors
design      the plan of a solve
trail       the last solutions of a sweep, which predict the next
perturbed   the rules of the iteration under errors
"""
