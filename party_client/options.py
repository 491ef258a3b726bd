"""The options that several commands share, in groups. Nothing heavy is imported here."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, ClassVar

from setrelay.options import CommaList, Option, Quiet, Setting

TIMEOUT_SECONDS = 300.0
WATCH_TIMEOUT_SECONDS = 30.0

Name = Annotated[str | None, Setting("--name", "NAME", "This party [default: host].")]
State = Annotated[
    Path | None, Setting("--state", "DIR", "Where tombstones and undo records are kept.")
]
SecretFile = Annotated[Path | None, Setting("--secret-file", "FILE", "The group's secret.")]


@dataclass(frozen=True)
class RoundOptions:
    """Who meets, and on which terms."""

    heading: ClassVar[str] = "Meeting"

    group: Annotated[str | None, Setting("--group", "NAME", "The parties' common name.")] = None
    name: Name = None
    parties: Annotated[
        str | None,
        Setting(
            "--parties",
            "N|A,B,C",
            "How many parties there are, or their names. Without it, meet the watchers.",
        ),
    ] = None
    capacity: Annotated[
        int | None, Setting("--capacity", "D", "Send one sketch, good for D differences.")
    ] = None
    quorum: Annotated[
        int | None, Setting("--quorum", "K", "At the timeout, go on if K parties are here.")
    ] = None
    timeout: Annotated[
        float, Setting("--timeout", "SECONDS", "How long to wait for the other parties.")
    ] = TIMEOUT_SECONDS
    secret_file: SecretFile = None
    ca: Annotated[
        Path | None, Setting("--ca", "FILE", "Trust these certificates for TLS, and no others.")
    ] = None


@dataclass(frozen=True)
class WatchOptions(RoundOptions):
    """The same for a watcher, which has a shorter timeout."""

    timeout: Annotated[
        float, Setting("--timeout", "SECONDS", "How long a round waits for a party that is silent.")
    ] = WATCH_TIMEOUT_SECONDS


@dataclass(frozen=True)
class MonitorRoundOptions(RoundOptions):
    """The same for a monitor, which always knows its parties."""

    parties: Annotated[
        str | None, Setting("--parties", "N|A,B,C", "How many monitors there are, or their names.")
    ] = None
    timeout: Annotated[
        float, Setting("--timeout", "SECONDS", "How long to wait for a replica or another party.")
    ] = WATCH_TIMEOUT_SECONDS


@dataclass(frozen=True)
class SourceOptions:
    """How a source is read and compared."""

    heading: ClassVar[str] = "Reading"

    encoding: Annotated[
        str | None, Option("--encoding", "NAME", "The file's encoding, or binary [default: UTF-8].")
    ] = None
    format_: Annotated[
        str | None, Option("--format", "lines|csv|jsonl", "[default: from the file's name]")
    ] = None
    table: Annotated[
        list[str] | None, Option("--table", "NAME", "A table of a database. Repeat it for each.")
    ] = None
    key: Annotated[
        str | None, CommaList("--key", "COLUMN,...", "Rows that share these and differ conflict.")
    ] = None
    normalize: Annotated[
        str | None,
        CommaList("--normalize", "trim,casefold,nfc,names,values", "Compare items in this form."),
    ] = None
    exclude: Annotated[
        list[Path] | None,
        Option("--exclude", "FILE", "Never add these items. Repeat it for each file."),
    ] = None
    comments: Annotated[
        str | None, Option("--comments", "PREFIX", "Lines that begin so are no items.")
    ] = None
    header: Annotated[
        str | None,
        Option("--header", "yes|no|A,B,C", "Whether a CSV has a header, or the names it lacks."),
    ] = None
    delimiter: Annotated[
        str | None, Option("--delimiter", "C", "What separates a CSV's cells [default: detected].")
    ] = None
    quote: Annotated[
        str | None, Option("--quote", "none|double", "Whether quotes are data, or enclose cells.")
    ] = None
    formulas: Annotated[
        str | None, Option("--formulas", "guard|keep", "With keep, write no apostrophe before =.")
    ] = None
    all_tables: Annotated[bool, Option("--all-tables", "", "Every table of a database.")] = False
    columns: Annotated[
        str | None, CommaList("--columns", "A,B", "Read, compare and send only these.")
    ] = None
    ignore_columns: Annotated[
        str | None, CommaList("--ignore-columns", "A,B", "Do not compare these.")
    ] = None
    where: Annotated[str | None, Option("--where", "SQL", "Only these rows of a table.")] = None
    schema: Annotated[
        list[str] | None, Option("--schema", "NAME", "A schema for --all-tables. It repeats.")
    ] = None
    exclude_table: Annotated[
        list[str] | None, Option("--exclude-table", "GLOB", "Not for --all-tables. It repeats.")
    ] = None
    duplicates: Annotated[
        str | None,
        Option("--duplicates", "count|ignore", "Whether repeats matter [default: in tables]."),
    ] = None


@dataclass(frozen=True)
class PolicyOptions:
    """What a source should hold once the copies differ."""

    heading: ClassVar[str] = "Repairing"

    policy: Annotated[
        str | None,
        Option("--policy", "POLICY", "union (the default), changes, majority or from:NAME."),
    ] = None
    newest: Annotated[
        str | None, Option("--newest", "COLUMN", "In a conflict, the greatest of these wins.")
    ] = None
    max_delete: Annotated[
        str | None, Option("--max-delete", "N|P%", "Refuse to remove or overwrite more.")
    ] = None
    recheck: Annotated[
        float | None,
        Option("--recheck", "SECONDS", "Read the differing keys again, to tell drift from lag."),
    ] = None
    state: State = None


@dataclass(frozen=True)
class WatchPolicyOptions(PolicyOptions):
    """The same for watchers, among whom there is no majority."""

    policy: Annotated[
        str | None, Option("--policy", "POLICY", "union (the default), changes or from:NAME.")
    ] = None


@dataclass(frozen=True)
class GossipPolicyOptions(PolicyOptions):
    """The same for gossip, which does not learn who holds what."""

    policy: Annotated[
        str | None, Option("--policy", "POLICY", "union (the default) or changes.")
    ] = None


@dataclass(frozen=True)
class MonitorOptions:
    """How a monitor checks."""

    heading: ClassVar[str] = "Checking"

    policy: Annotated[
        str | None,
        Option(
            "--policy", "POLICY", "from:NAME or majority [default: the primary, or a majority]."
        ),
    ] = None
    every: Annotated[float, Option("--every", "SECONDS", "How often to check.")] = 0.5
    recheck: Annotated[
        float, Option("--recheck", "SECONDS", "The greatest lag of a copy that has no position.")
    ] = 5


@dataclass(frozen=True)
class FeedOptions:
    """How a server's changes are followed."""

    heading: ClassVar[str] = "Following a server"

    publication: Annotated[
        str, Option("--publication", "NAME", "The PostgreSQL publication to follow.")
    ] = "setrelay"
    rescan: Annotated[
        float, Option("--rescan", "SECONDS", "How often to read everything again.")
    ] = 86400


@dataclass(frozen=True)
class MetricsOptions:
    """Where a monitor serves its metrics."""

    metrics_port: Annotated[
        int | None, Setting("--metrics-port", "PORT", "Serve Prometheus metrics on this port.")
    ] = None
    metrics_host: Annotated[
        str, Setting("--metrics-host", "HOST", "The address for the metrics.")
    ] = "127.0.0.1"


@dataclass(frozen=True)
class LinkOptions:
    """A gossip node's neighbours."""

    heading: ClassVar[str] = "Neighbours"

    listen: Annotated[str | None, Setting("--listen", "HOST:PORT", "Where neighbours call.")] = None
    peers: Annotated[
        list[str] | None, Setting("--peer", "URL", "A neighbour to call. Repeat it for each.")
    ] = None
    forward: Annotated[bool, Option("--forward", "", "Hold no data, and pass on news.")] = False


@dataclass(frozen=True)
class DisplayOptions:
    """How much a command prints."""

    quiet: Quiet = False
    progress: Annotated[
        bool, Setting("--progress", "", "Log progress even if standard error is no terminal.")
    ] = False


Output = Annotated[
    Path | None, Option("--output", "FILE", "Write the union here, and leave SOURCE alone.")
]
Sql = Annotated[Path | None, Option("--sql", "FILE", "Write the plan as a script.")]
Json = Annotated[bool, Option("--json", "", "Print the report as JSON.")]
OnChange = Annotated[
    str | None, Option("--on-change", "COMMAND", "Run this after a write, with the JSON report.")
]
