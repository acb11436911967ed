"""Models as Gymnasium environments, and PPO. Only `learning` needs torch."""
