"""From trajectories to a game, with its doubts and its uncertainty. Nothing here reads a plant's matrices.

experiment/     a plant that can be simulated -> trajectories
batches         trajectories -> a pilot sample, and batches of all samples
estimation/     batches -> a plant, or M(P), and their resamples
diagnostics/    the pilot sample and its model -> doubts, or a refusal
pipeline        runs those stages, and returns the game
uncertainty/    the game's solution and the resamples -> error bars, more doubts, or a refusal
results         what a design keeps of all that
outputs/        the same whole way, for a log whose signals are only outputs
"""
