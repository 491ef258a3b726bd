"""The faults that tests plant on a replica, each with its table and id."""

ALL = ("--all-tables", "--exclude-table", "beats")
COLD_FAULTS = {
    "DELETE FROM accounts WHERE id = 1": ("accounts", 1),
    "UPDATE accounts SET balance = 7 WHERE id = 2": ("accounts", 2),
    "INSERT INTO accounts VALUES (-3, 0, 'stray')": ("accounts", -3),
}
# A MySQL replica stops by itself at the next change of a row that it lacks.
HOT_FAULTS = {
    "DELETE FROM counters WHERE id = 4": ("counters", 4),
    "DELETE FROM flags WHERE id = 5": ("flags", 5),
}


def plant(cluster, copy=1):
    faults = COLD_FAULTS | (HOT_FAULTS if cluster.replicas > 1 else {})
    for statement in faults:
        cluster.damage(copy, statement)
    return set(faults.values())
