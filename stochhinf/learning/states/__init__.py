"""From a log of the whole state to a plant, by the first and second moments of single steps.

lateness        commands that act late, as the controls that acted
pilot_model     the first-stage estimate of the plant and its noise, which weights all later regressions
pilot           fits that model to a sample of the log, with `sensor_noise` and `covariance`
steps           a batch of samples as regressors and residuals
regression      the sums to which the steps are reduced, and their bootstrap
plant           from those sums to a plant and its replicates, with `noise_factors`
model           runs those stages
"""
