"""PPO and DQN of Stable-Baselines3, with what they share."""
