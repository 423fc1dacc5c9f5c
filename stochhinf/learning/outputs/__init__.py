"""From a log whose signals are only outputs of a larger plant, to a controller with memory.

record          the samples -> scaled signals in evenly sampled runs
dither          the record -> the same with sensor noise, if it has none
basis           the record -> the regressors that sum up the past of each signal
regression      the regressors -> a long predictor of the outputs, and its resamples
lines           the predictor -> the same, with drift and hum known as disturbances
excitation      the predictor -> a refusal, or a doubt, if a control is not excited
habits          the record -> the law that the log's own controls followed
noise           the predictor's errors -> the noise in the parameters
models          the predictor -> state-space models, long or cut down, at the controller's rate
trials          models and a controller -> the stability, cost and level of each loop
candidates      a model -> controllers of growing caution, and with fewer states
choice          the candidates and the resamples -> one controller
attempts        the record -> that choice on each predictor in turn, until one is confirmed
validation      the held-out errors and that controller -> doubts
summary         the predictor -> what `plot_fit` draws
plant           the chosen model -> the plant and the cost in the user's units
pipeline        runs those stages, and proves the result
"""
