"""Small neural networks in NumPy, their optimiser and their inputs."""
