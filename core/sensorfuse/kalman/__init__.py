"""The steps of the Kalman filter, for every kind of model. Results go into arrays that the caller owns."""
