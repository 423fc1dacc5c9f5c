"""What a result rests on. Searches may be wrong in any way; each claim is checked here, on the user's own matrices.

arithmetic      the game as enclosures, in each precision that is tried
attained        a gain is stabilising and attains γ
unattainable    no gain attains γ
unstabilizable  no gain is stabilising
"""
