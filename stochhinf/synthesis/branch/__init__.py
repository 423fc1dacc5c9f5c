"""The end of the branch of solutions, solved for directly with θ = 1/γ² as an unknown.

This is several times as fast as the walk of `continuation`, and less sure: where it breaks down, the walk takes over.

equations   the Riccati equation in the two forms that are convex
search      Newton's method on the end, and a point just inside it
moment      the second moment that shows that nothing lies beyond the end
proved      the bracket, from the proofs of both
"""
