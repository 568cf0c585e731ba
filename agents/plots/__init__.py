"""Each problem's picture of a policy, for `agent.plot()`."""
