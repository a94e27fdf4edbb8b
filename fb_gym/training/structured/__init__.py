"""Our PPO and DQN, which build in Theorem 1's structure and take their scales from probing."""
