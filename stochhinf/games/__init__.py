"""The zero-sum game of a plant, as a source of M(P). Each file builds on those above it.

hamiltonian     the blocks of M(P), and the best policies
game            what a game must give
sensitivity     how P and the gain move from one game to another that is near it
correction      a first guess, corrected for the noise that it ignores
model_game      the game of a plant's matrices, in continuous or discrete time
jump_game       that of a plant with modes, which works mode by mode
tabulated       the game that Algorithm 2 learns
sampled/        the game of a continuous plant under a digital controller
horizon/        the game over a finite horizon, which is no `Game`: its value is carried back from the end
choice          the one of those that fits a plant
frame           the coordinates and the precision in which a game is worked on, and the order in which they are tried
root            whether a solution is the stabilising one, and how accurate it is
"""
