"""The `motion` model: one thing that moves in continuous time, seen by sensors of different kinds.

The state holds the axes' positions, then their velocities, then their accelerations, then the sensors' own slow errors.
`step` leads a row through the compiled stages: `hearing`, `dynamics`, `update` (by way of `sight`, `judge`, `bank` and
`tuning`), `bounds`, `health` and `report`. `whole` smooths a recording.
What happens seldom is plain Python: `start` enrols sensors and places the track, and `memory` makes room for them.
"""
