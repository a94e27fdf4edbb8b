"""Stable-Baselines3's PPO, DQN and A2C as they come, set up through their own arguments alone."""
