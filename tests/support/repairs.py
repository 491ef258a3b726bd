"""Repairs from Python, with something happening at the last moment."""

import warnings

import setrelay
from party_client.run.undo.history import UndoHistory
from party_client.run.undo.undo import Undo
from party_client.run.writer import PlanWriter


def repair(*sources, policy="from:1", **options):
    """The reports, with the warnings out of the way."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return setrelay.sync(*sources, policy=policy, **{"max_delete": "100%"} | options)


def undo(source, *tables, warn=lambda text: None, **options):
    """What it did to the one run, or with `since`, to each."""
    done = list(Undo(UndoHistory(str(source), tables, None, warn), warn, **options).runs())
    return done if "since" in options else done[0]


def counts(report):
    return report.added, report.removed, report.updated, report.left


def before_the_write(monkeypatch, action):
    """`action` runs once, when the round is over and no source has been written."""
    plain, due = PlanWriter.write, [action]

    def write(*arguments):
        while due:
            due.pop()()
        plain(*arguments)

    monkeypatch.setattr(PlanWriter, "write", write)
