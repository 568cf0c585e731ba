"""Exact dynamic programming.

Start with `reference.py`, which is plain backward induction over the env's own
`transition`. The other files compute the same values faster:

    algorithms.py               backward induction and value iteration over any `Backup`
    backup.py                   `Backup`, the interface of the Bellman operator for one hour
    generic_backup.py           the backup for any rules, with box_grid.py and reachable.py
    transition_table.py         transitions that repeat, listed once; table_backup.py sweeps them
    bellman_check.py            the check of a solution against the env's `transition`, with q_values.py
    optimal.py                  the agents that hold a solution
    independent_subproblems.py  solving a problem part by part
    transition_matrices.py      a model as sparse arrays; tabular_env.py offers them as an env
"""
