"""Reference agents: exact dynamic programming, and approximations to it.

Start with `dp/reference.py`, which is plain backward induction over the env's own
`transition`. `swapgym.solve` computes the same optimum faster. To follow it for the station, read in order:

    solving.py           `solve` checks the size, picks a backup, runs an algorithm and checks the result
    dp/algorithms.py     backward induction and value iteration, as loops over a Bellman backup
    station/backup.py    the station's Bellman equation, with its sums reorganised for speed
    dp/bellman_check.py  the check, in every solve, that the values fit the env's own `transition`

`envs/registry.py` names each problem's backup. The RL learners, such as PPO, are in `baselines/learning/`.
"""
