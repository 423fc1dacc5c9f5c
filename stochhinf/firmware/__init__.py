"""From a digital design to C.

text         numbers, arrays and comments as C
program      what a kind of controller gives to the files, and what it is made from
state_space  the program of any controller, in a realisation that rounds well
pid          that of a PID, by its own terms
proof        the level and the specifications, for the coefficients as they are rounded
header       the header, which says what the signals are and what is known
source_file  the limits, the operating point and the three functions
export       the plan, and the writing of both files
"""
