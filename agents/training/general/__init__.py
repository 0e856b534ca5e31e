"""What `ppo-general` trains with: the scenarios that it meets, its environment, and its tracker's training."""
