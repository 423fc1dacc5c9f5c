"""What the data can and cannot say of the design that was made from it.

learned         the input of this stage: the game, its resamples and the doubts so far
refusals        restates a refusal of the estimated game as what the data shows
error_bars      the standard errors of P and K
levels          the levels that the gain attains over the resamples
evidence        collects those for the `Solution`, with the doubts about the gain
"""
