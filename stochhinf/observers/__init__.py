"""Designs for a plant with sensors. Each file builds on those above it.

model       the problem that is searched, and the way from its controllers to the user's and to their proofs
refusals    the lower bound on the level, and the errors
design      the plans for a level, and for the least level
reduction   the plan for a controller with fewer states
"""
