"""What a report says: the direction itself, or a correction to what the transmitter holds."""
