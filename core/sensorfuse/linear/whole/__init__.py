"""Smoothing a whole recording under an `arma` or `state_space` model."""
