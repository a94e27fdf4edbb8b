"""The Gymnasium, vector and PettingZoo faces of the link kernel."""
