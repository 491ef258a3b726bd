"""The right answers, from plain sets."""

import random


def numbered(prefix, count):
    return {b"%s-%d" % (prefix.encode(), number) for number in range(count)}


def drifted(seed, names, size, own, lost):
    """Copies of one set, each with `own` items of its own and `lost` items taken away."""
    rng, base = random.Random(seed), sorted(numbered("base", size))
    return {n: set(base) - set(rng.sample(base, lost)) | numbered(n, own) for n in names}


def expected(sets, parties, party):
    """A report's figures and its missing items with their holders. `parties` are in order."""
    held = [set(sets[name]) for name in parties]
    union, intersection = set.union(*held), set.intersection(*held)
    missing = [
        (item, [name for name, items in zip(parties, held, strict=True) if item in items])
        for item in sorted(union - set(sets[party]))
    ]
    figures = (len(set(sets[party])), len(union), len(intersection), len(union - intersection))
    return figures, [(item, holders[0], holders) for item, holders in missing]


def check_result(result, sets):
    assert sorted(result.parties) == sorted(sets)
    figures, missing = expected(sets, result.parties, result.party)
    assert (result.size, result.union, result.intersection, result.difference) == figures
    assert [(entry.item, entry.owner, list(entry.holders)) for entry in result.missing] == missing
    assert result.lacks == {name: figures[1] - len(set(items)) for name, items in sets.items()}


def check_clients(clients):
    sets = {client.name: client.items for client in clients}
    for client in clients:
        assert client.error is None
        check_result(client.result, sets)


def check_report(report, sets):
    assert sorted(report["parties"]) == sorted(sets)
    figures, missing = expected(sets, report["parties"], report["party"])
    assert tuple(report[key] for key in ("size", "union", "intersection", "difference")) == figures
    assert [(e["item"].encode(), e["owner"], e["holders"]) for e in report["missing"]] == missing
    assert report["verified"] is True
