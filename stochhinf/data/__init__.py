"""The container of logged and simulated runs. Reading and saving them is the job of `io`.

samples         runs of any lengths, laid end to end
cuts            a span of a log's time, and a slower rate
excitation      how much of each signal is its own
trajectory      `TrajectoryData`, which users see
"""
