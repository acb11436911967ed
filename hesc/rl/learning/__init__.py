"""PPO, its checkpoints, and runs of a trained policy."""
