"""Trajectories from a plant that can be experimented on. No gain is needed.

A linear simulator runs many short bursts from varied states:

bursts      runs one burst
probe       finds the plant's pace and sizes from single steps
plan        chooses the whole experiment, and returns its batches

A `Rig`, or a simulator that turns out not to be linear, runs in rounds that grow from small:

drivers     advances a step function, a nonlinear system or a simulator
rounds      what a round is asked for, and what it logs
guard       runs one round within the limits
curvature   tells how far a response is from linear
rough       fits a quick model, and finds the gain that holds the plant
growth      chooses each round from the last
careful     runs the rounds until they suffice, or the time is spent
"""
