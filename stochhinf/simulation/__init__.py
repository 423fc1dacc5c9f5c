"""Sample paths and exact moments. Each file builds on those above it.

dynamics    the loop as matrices, and its steps
digital     the instants at which a digital controller samples and acts, and paths through them
paths       sample paths, in chunks that can be shared out
moments     the mean and the covariance
request     from the arguments of `simulate` to the log
"""
