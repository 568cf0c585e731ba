"""What every problem shares: the model, its random streams, and the single and the vector env."""
