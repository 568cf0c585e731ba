"""`swapgym.diagnose`: where a policy loses against the optimum, and why."""
