"""The branch of solutions P(θ), θ = 1/γ², and its end, the least γ.

continuation    follows the branch from γ = inf; it is slow and sure
bracket         proves a level on each side of where that ends
direct          solves for the end itself, several times as fast, and is tried first. It uses:
equations       the Riccati equation in the two forms that are convex
turning_point   Newton's method on the end
moment          the second moment that shows that nothing lies beyond it
"""
