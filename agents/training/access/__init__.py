"""What the agent of `Access-v0` trains with: its environment and reward, and its networks."""
