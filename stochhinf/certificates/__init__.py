"""What a result rests on. Searches may be wrong in any way; each claim is checked here.

The manual lists what is taken up to the rounding of the data: `quotients`, `Frame.repaired` and a level of 0.

arithmetic      the game as enclosures, in each precision that is tried
between_samples a digital controller attains γ, between the samples too
each_step       the inequality for a stack of values, one for each mode or each step
attained        a gain is stabilising and attains γ
over_a_box      it does so for every value of some parameters within a box
over_a_horizon  a gain that changes with time attains γ over a finite horizon
unattainable    no gain attains γ
unstabilizable  no gain is stabilising
"""
