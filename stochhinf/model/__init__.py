"""One plant, one controller and one closed loop. Everything above is written for these. Read them in this order.

timing          the sample time and the delay, and the shift register that holds past commands
internal_model  integrators and resonators, continuous and sampled
chain           the Markov `Chain` of a plant's modes and of its lossy links
plant           `Plant`
augmentation    functions from a plant to a plant: sensors, integrators, and sampling
jumps           the plant in each mode, all modes as one plant, and what arrives over a link
controller      `Controller`, and that of a state feedback
limits          the `Limits` of the actuators, and a controller's `AntiWindup`
units           the `Units` in which a plant or a loop is worked on
transfer        the `Controller` of a transfer matrix
integrals       which states of a user's system are the plant's integrators
loop            `lft`, which closes every loop, and the `ClosedLoop` that it returns
formula         a plant's matrices as a `Formula` in its parameters, recorded from the user's function
family          the `Family` of plants that one controller must serve: a list, or `Ranges` of parameters
"""
