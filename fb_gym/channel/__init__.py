"""How the channel moves: a module for each fading model, and the random draws that they use."""
