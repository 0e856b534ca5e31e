"""What the cell's agent trains with: its environment and reward, and its networks."""
