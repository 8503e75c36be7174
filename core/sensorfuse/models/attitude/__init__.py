"""The `attitude` model: an orientation in space, from gyroscopes, accelerometers and magnetometers."""
