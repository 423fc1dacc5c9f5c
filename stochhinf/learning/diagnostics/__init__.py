"""What may be wrong with a log of the state. Each check returns doubts, or raises where no design is possible.

excitation      does every signal move on its own?
alternatives    the terms that a linear model in these states would lack: a delay, a memory, a curve
score           the test of whether further terms predict the residuals
delays          by how much each input is late
fit             does any family predict what the model misses, and which?
signals         outliers, rounding, and inputs that are not held
"""
