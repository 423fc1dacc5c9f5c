"""The game over a finite horizon, whose value is carried back from the end. Each file builds on those above it.

stage   M(X) for the matrices of one instant or one step, and its saddle point
legs    a problem as the spans and the steps through which the value passes, for any time base
sweep   the value and the policies along those
"""
