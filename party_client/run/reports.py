"""Makes a source's reports: one, or one for each of its tables."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from party_client.report.report import Report
from party_client.report.tables import conflicts_by_table, plans_by_table
from party_client.run.decision import Decision
from party_client.run.extensions import COPIES, TABLES
from party_client.sources.rows.tag import table_of


def reports_on(
    decision: Decision, common: Report, done: Mapping[str, Sequence[bytes]]
) -> list[Report]:
    """`common` has what holds for the whole source, and `done` the items for each of its counts."""
    own, differences = decision.own, decision.differences
    features, keys = differences.result._outcome.features, own.description.table_keys
    common = replace(common, counts_copies=COPIES in features)
    if not keys:
        totals: dict[str, Any] = {name: len(items) for name, items in done.items()}
        result = differences.with_originals() if common.counts_copies else common.result
        return [replace(common, result=own.as_whole(result), **totals)]
    later = () if TABLES in features else own.description.later_tables
    results = differences.by_table({t: n for t, n in own.rows_read.items() if t not in later})
    counts = {name: Counter(map(table_of, items)) for name, items in done.items()}
    plans, reports = plans_by_table(common.plan), list[Report]()
    unsettled = conflicts_by_table(common.unsettled)
    for table, result in results.items():
        totals = {name: counts[name][table] for name in done}
        # What belongs to no table of the run is in the first report.
        skipped = [
            each
            for each in common.skipped
            if each.table == table or not (reports or each.table in results)
        ]
        totals |= {"table": table, "key": keys[table], "skipped": skipped}
        totals |= {"result": own.as_whole(result, table), "unsettled": unsettled[table]}
        reports.append(replace(common, plan=plans[table], **totals))
    return reports
