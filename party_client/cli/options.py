"""Each dataclass lists options that several commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from party_client.defaults import TIMEOUT_SECONDS
from shared.cli.options import option, setting

Name = Annotated[str | None, setting("--name", "NAME", "This party [default: host].")]
SecretFile = Annotated[Path | None, setting("--secret-file", "FILE", "The group's secret.")]


@dataclass(frozen=True)
class RoundOptions:
    group: Annotated[str | None, setting("--group", "NAME", "The parties' common name.")] = None
    name: Name = None
    parties: Annotated[
        str | None, setting("--parties", "N|A,B,C", "How many parties there are, or their names.")
    ] = None
    capacity: Annotated[
        int | None, setting("--capacity", "D", "Send one sketch, good for D differences.")
    ] = None
    quorum: Annotated[
        int | None, setting("--quorum", "K", "At the timeout, go on if K parties are here.")
    ] = None
    timeout: Annotated[
        float, setting("--timeout", "SECONDS", "How long to wait for the other parties.")
    ] = TIMEOUT_SECONDS
    secret_file: SecretFile = None
    ca: Annotated[
        Path | None, setting("--ca", "FILE", "Trust these certificates for TLS, and no others.")
    ] = None


@dataclass(frozen=True)
class SourceOptions:
    encoding: Annotated[
        str | None, option("--encoding", "NAME", "The file's encoding, or binary [default: UTF-8].")
    ] = None
    format_: Annotated[
        str | None, option("--format", "lines|csv|jsonl", "[default: from the file's name]")
    ] = None
    table: Annotated[str | None, option("--table", "NAME", "The table of a database.")] = None
    key: Annotated[
        str | None, option("--key", "COLUMN,...", "Rows that share these and differ conflict.")
    ] = None
    normalize: Annotated[
        str | None, option("--normalize", "trim,casefold,nfc", "Compare items in this form.")
    ] = None
    exclude: Annotated[Path | None, option("--exclude", "FILE", "Never add these items.")] = None


@dataclass(frozen=True)
class LinkOptions:
    listen: Annotated[str | None, setting("--listen", "HOST:PORT", "Where neighbours call.")] = None
    peers: Annotated[
        list[str] | None, setting("--peer", "URL", "A neighbour to call. Repeat it for each.")
    ] = None
    forward: Annotated[bool, option("--forward", "", "Hold no data, and pass on news.")] = False


Output = Annotated[
    Path | None, option("--output", "FILE", "Write the union here, and leave SOURCE alone.")
]
Json = Annotated[bool, typer.Option("--json", help="Print the report as JSON.")]
