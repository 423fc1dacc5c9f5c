"""From a log whose signals are only outputs of a larger plant, to a discrete model of it.

record          the samples -> scaled signals in evenly sampled runs
basis           the record -> the regressors that sum up the past of each signal
policy          the record -> the law that the log's own controls followed
arx             the regressors -> a long ARX model, and its replicates
resonances      its errors -> further regressors for modes that ring
dither          the record -> the same with sensor noise, if it has none
noise           the ARX model's errors -> the noise in the parameters
realisation     the ARX model -> state-space models, long or with the fewest states
undamped        the ARX model -> the same, with drift and hum known as disturbances
faults          the record and the ARX model -> doubts about the log, or a refusal
rivals          the record -> models that look further back, or that hold for a part of the log
summary         a model -> what `plot_fit` draws
plant           models of the scaled signals -> the plant and its `Estimate` in the user's units
model           runs those stages
step_test       the variant for a single step: a few lags and a dead time
"""
