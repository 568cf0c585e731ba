"""The protocol of a suite: what a learner is given and may spend, and how its policy is scored and saved."""
