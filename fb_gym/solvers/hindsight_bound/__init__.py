"""The least cost of a controller that knows the future, which no real one can beat."""
