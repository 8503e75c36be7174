"""The extended Kalman filter of the models whose sensors see a state vector: motion, attitude and equations.

A model says how its state moves, what a sensor sees and what is shown (`parts`), and how it starts (`model.Model`).
The sensors' errors, learning, faults, weights, the band and smoothing are written here, once.
"""
