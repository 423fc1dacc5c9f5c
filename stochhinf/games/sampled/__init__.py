"""A continuous plant under a digital controller, as one more game. Each file builds on those above it.

phase       the Riccati differential equation of the value between two samples
flow        its solution, and that of its linearisation
interval    one sample of the loop: its flow, and the jumps into and out of it
held        the discrete plant in which the disturbance is held too; it only guides
operator    the Lyapunov operator from one sample to the next
sensitivity how the solution changes with γ
margins     the decay rate and the noise margin
game        the game itself
jump_game   that of a loop with modes or losses
"""
