"""The GTID sets of MySQL, and the GTID positions of MariaDB."""

from collections import defaultdict

# The ranges of transaction numbers for each server's UUID, followed by any tag.
GtidSet = dict[str, list[range]]


def gtid_set(text: str) -> GtidSet:
    found = defaultdict[str, list[range]](list)
    for entry in filter(None, "".join(text.lower().split()).split(",")):
        uuid, *parts = entry.split(":")
        origin = uuid
        for part in parts:
            if part[0].isdigit():
                first, _, last = part.partition("-")
                found[origin].append(range(int(first), int(last or first) + 1))
            else:
                origin = f"{uuid}:{part}"
    return dict(found)


def applied_through(executed: list[range], retrieved: list[range]) -> int:
    """The last number before which nothing is still to be applied. Workers may leave gaps."""
    for some in retrieved:
        number = some.start
        for done in executed:
            number = done.stop if number in done else number
        if number < some.stop:
            return number - 1
    return max((done[-1] for done in executed), default=0)


def domain_positions(text: str) -> dict[int, tuple[int, int]]:
    """For each of MariaDB's domains, the server and the number of its last transaction."""
    entries = (map(int, entry.split("-")) for entry in text.split(",") if entry.strip())
    return {domain: (server, number) for domain, server, number in entries}
