"""Anti-windup for any controller. Its states are moved by a gain times what the limits take off its demand.

trials  large steps on the mean loop under the limits, for many such gains at once
gains   the gains that are tried, and the choice among them
"""
