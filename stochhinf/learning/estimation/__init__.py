"""From samples to a plant, or to M(P) itself.

lateness        commands that act late, as the controls that acted
pilot_model     the first estimate of the plant and its noise, which weights all later regressions
pilot           fits that model to the pilot sample, with `sensor_noise` and `covariance`
steps           a batch of samples as regressors and residuals
regression      the sums to which the default estimator reduces the steps
plant           from those sums to a plant, with `noise_factors` and `operating_point`
products        the integral estimator on single steps
intervals       the integral estimator on longer intervals, as Sun and Jia state it
unlogged        adds the disturbances that were not logged to either
"""
