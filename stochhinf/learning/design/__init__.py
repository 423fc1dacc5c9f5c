"""From a problem for an identified plant to a controller, and to what the data can and cannot say of it.

loops           one controller on a stack of discrete models, all at once
trials          a design on the resamples of either kind: which loops are stable, and their games
levels          the levels that a controller attains over the resamples
refusals        restates a refusal of the estimated problem as what the data shows
choice          the boldest controller that stabilises the resamples
evidence        collects all that for the `Solution`, with the standard errors and the doubts about the controller
plan            runs those stages
"""
