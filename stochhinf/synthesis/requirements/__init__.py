"""What an engineer signs off: margins, a decay rate and a step response. All are computed, and none is proved.

specs       `Specs`, as users state them
loop        the mean loop, with a probe at each control and each sensor
figures     its margins and its step response
scope       the worst of those over a family, and their spread over resamples
shortfall   how far a loop is from meeting the specifications, with its slope
starts      plants whose controllers are good starts
members     the plants on which the tuner keeps to them
relaxation  which one to give up, if they are not all met
design      the tuner that meets them first, and then lowers the cost
"""
