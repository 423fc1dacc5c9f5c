"""A controller that reads sensors. The searches only propose; `Model.proved` proves a controller on its real loop.

model           the plant that is searched on, and the way back to the real loop
design          the plan for a controller with an observer. It uses:
saddle          the game without noise that gives a gain, and transposed an observer
central         one step: the best gain and observer for a given coupling through the noise
prediction      where those steps will end, and their coupling at the next level
continuation    the fixed point of those steps at one level, and the continuation to the least level
singular        the regularisation of exact sensors, free controls and hidden modes on the edge of stability
refusals        why there is no design, and the lower bound on the level
"""
