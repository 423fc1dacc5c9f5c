"""A controller of a given form. The search only proposes; `Model.proved` proves a controller on its real loop.

forms       from a vector of unknowns to a controller: any of an order, or a PID
loop        the closed loop as a function of the controller's gain [D C; B A]
measures    the growth, the level and the cost of a loop, with their slopes
objective   those of several loops as one function of the unknowns, and the descent on it
starts      where descents begin: at random, or at another controller
tuner       the race between the starts, and the plans for the least level and for a given one
"""
