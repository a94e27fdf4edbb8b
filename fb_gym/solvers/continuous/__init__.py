"""The true optimum, over continuous gain and error."""
