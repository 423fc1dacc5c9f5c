"""Sample paths and exact moments. Each file builds on those above it.

dynamics    the loop as matrices, and its steps
schedule    the instants at which a controller samples and acts
varying     the steps of a loop whose matrices change with time
scheduled   paths on a schedule, for a loop that is digital, that jumps, or that changes with time
paths       sample paths, in chunks that can be shared out
moments     the mean and the covariance
request     from the arguments of `simulate` to the log
"""
