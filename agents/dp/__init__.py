"""Exact dynamic programming.

Start with `reference.py`, which is plain backward induction over the env's own
`transition`. The other files compute the same values faster:

    algorithms.py        backward induction and value iteration over any `Backup`
    backup.py            `Backup`, the interface of the Bellman operator for one hour
    generic_backup.py    the backup for any rules, with box_grid.py and reachable.py
    bellman_check.py     the check of a solution against the env's `transition`, with q_values.py
    optimal.py           the agents that hold a solution; separable.py for independent subproblems
    tabular.py           a model as sparse arrays; tabular_view.py offers them as an env
"""
