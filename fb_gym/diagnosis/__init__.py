"""Why an agent is off: its decisions, its discount and its critic."""
