"""What the receiver estimates, what it sends, and how that reaches the transmitter."""
