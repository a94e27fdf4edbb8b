"""The best throughput net of airtime: by the clock, and by choosing the moment."""
