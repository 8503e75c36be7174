"""The models of the one filter: how a state moves, and what each sensor sees of it."""
