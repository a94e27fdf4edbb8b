"""The receiver with a queue: its exact optimum, simple rules, and the picture of its policy."""
