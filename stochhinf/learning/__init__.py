"""From trajectories to a model with its evidence, and to a design that keeps it. Nothing reads a plant's matrices.

doubts          reasons not to trust a model or a design
resamples       stacks of plants that the same experiment might as well have shown
estimate        all that a log has told of a plant, and what a design keeps of it
options         how to learn, and what each variant returns
batches         trajectories -> a first-stage sample, and batches of all samples
operating_point the equilibrium around which a model holds
experiment/     a plant that can be run -> trajectories
states/         the variant for a log of the whole state
diagnostics/    the tests of that variant
algorithm_2/    Sun and Jia's Algorithm 2, which learns M(P) without a model
outputs/        the variants for a log of outputs: an ARX model, or lags and a dead time
pipeline        a log -> a plant and its `Estimate`, by one of the variants
design/         a problem for that plant -> a controller that holds its resamples, and the evidence for it
"""
