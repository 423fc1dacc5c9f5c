"""Output feedback: the search for a controller that reads sensors. Each file builds on those above it.

Nothing here is proved; whatever it finds is proved on its closed loop.

problem     the plant, the cost and the sensors as arrays, and a controller
central     one step: the best gain and observer for a given effect of the noise, and that effect under them
search      the fixed point of those steps at one level, and the walk to the least level
singular    what is added to a problem with exact sensors, free controls or hidden modes on the edge of stability
reduction   a controller with fewer states
"""
