"""One plant, one controller and one closed loop. Everything above is written for these. Read them in this order.

timing          the sample time and the delay, and the shift register that holds past commands
plant           `Plant`
augmentation    functions from a plant to a plant: sensors, integrators, and sampling
controller      `Controller`, and that of a state feedback
realization     the `Controller` of a transfer function, or of any other system that a user has made
loop            `lft`, which closes every loop, and the `ClosedLoop` that it returns
"""
