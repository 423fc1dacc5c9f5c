"""Sun and Jia's Algorithm 2, `estimator="integral"`: M(P) from products of the signals, with no model in between.

intervals       the regression as they state it, over intervals of several steps
products        the same over single steps, which has no error of quadrature
tables          either of them -> the games on which policy iteration runs, and the test of their bias
"""
