"""A section is a module that measures one thing, and names the page that has its block."""

from typing import Protocol

from benchmarks.bench import Bench
from benchmarks.findings import Findings
from benchmarks.sections import (
    binlog,
    blocklists,
    commands,
    cpu,
    files,
    gossip,
    link,
    live,
    load,
    memory,
    newcomer,
    parties,
    release,
    repair,
    repeat,
    rows,
    scaling,
    sketch,
    stores,
    tables,
    traffic,
    upload,
    watch,
)


class Section(Protocol):
    PAGE: str

    def measure(self, bench: Bench) -> Findings: ...


SECTIONS: dict[str, Section] = {
    "bytes": upload,
    "traffic": traffic,
    "files": files,
    "blocklists": blocklists,
    "link": link,
    "newcomer": newcomer,
    "parties": parties,
    "cpu": cpu,
    "sketch": sketch,
    "commands": commands,
    "release": release,
    "rows": rows,
    "repair": repair,
    "watch": watch,
    "live": live,
    "binlog": binlog,
    "memory": memory,
    "scaling": scaling,
    "load": load,
    "stores": stores,
    "gossip": gossip,
    "tables": tables,
    "repeat": repeat,
}
