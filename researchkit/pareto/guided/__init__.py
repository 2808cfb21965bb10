"""How `front` chooses its points, in unit coordinates and with every objective minimised.

`strategy` decides which of the `moves` to make, `infill` finds the point that a `model` likes best,
and `staircase` says what it would add to the front. A model is made of local `surrogate`s or, for
global steps and `leaps`, of the `kriging` in the `overview`; both first `warp` the outputs. `space`
keeps every point a valid design, by `projection`. `search` speaks the user's variables.
"""
