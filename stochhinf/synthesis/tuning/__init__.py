"""A controller of a given form. The search only proposes; `Model.proved` proves a controller on its real loop.

forms       from a vector of unknowns to a controller; and the form of any controller of an order
pid         that of a PID
loop        the closed loop as a function of the controller's gain [D C; B A]
measures    the growth, the level and the cost of a loop, with their slopes
objective   those of several loops as one function of the unknowns, and the descent on it
starts      where descents begin: at random, or at another controller
race        the race between descents
multistart  the loops of a problem, its starts and its races
tuner       the plans for the least level and for a given one
"""
