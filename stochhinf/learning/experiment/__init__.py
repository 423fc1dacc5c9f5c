"""Trajectories from anything that can `simulate`, in short bursts from varied states, so that no gain is needed.

bursts      runs one burst
probe       finds the plant's pace and sizes from single steps
plan        chooses the whole experiment, and returns its batches
"""
