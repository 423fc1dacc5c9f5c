"""One controller for a `Family` of plants: a list, or every value of some parameters within their ranges.

search      the member for which a measure of the loop is worst
storage     the X with which a level is proved over one box of parameters
cover       the boxes into which the ranges are cut for that proof
worst_case  the questions of `Evaluation`, for all members at once
design      tuning on a few members, to which the worst are added until none is left
"""
