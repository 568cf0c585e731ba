"""The reproduction of the paper on a charging station with GLIDES storage."""
