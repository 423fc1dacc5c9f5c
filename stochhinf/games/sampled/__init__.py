"""A continuous plant under a digital controller, as one more game for the loop. Each file builds on those above it.

timing      the sample time and the delay, and the commands that are under way
flow        the value between two samples, which follows a Riccati differential equation
interval    one sample of the loop: its flow, and the jumps into and out of it
held        the discrete game in which the disturbance is held too; it only guides
operator    the Lyapunov operator from one sample to the next
game        the game itself
sensitivity how its solution changes with γ
margins     the decay rate, the noise margin and the cost of the loop
limits      the longest sample time that will do, and a stabilising gain
"""
