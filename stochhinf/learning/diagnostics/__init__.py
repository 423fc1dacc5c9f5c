"""What may be wrong with a log. Each check returns doubts, or raises where no design is possible.

doubts          the record of a doubt, and which kinds refute the model
excitation      does every signal move on its own?
alternatives    the terms that a linear model in these states would lack: a delay, a memory, a curve
fit             does any of them predict what the model misses, and which?
signals         outliers, rounding, and inputs that are not held
"""
