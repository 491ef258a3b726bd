"""Any text as a row of each kind: the C declines it, or makes what Python makes."""

import struct

from party_client.sources import rows
from party_client.sources.rows import native
from tests.setrelay.kernel import row_cases as cases

SEEDS = [
    b'{"b": [1.50e3, {"z": null, "y": true}], "a": "\\u00e9\\ud83d\\ude00\\n"}',
    b'1,"a ""b""\nc"\n x, y\n',
    b"2024-02-29T18:00:00.250+00:00",
    b"-12.500",
    b"10:00:00",
    " Stra\xdfe\u0301 ".encode(),
]


def seeds():
    return (bytes([choice]) + seed for seed in SEEDS for choice in range(0, 45, 5))


def check(data):
    if not data:
        return
    choice, data = data[0], data[1:]
    cases.folded(data, choice, of_rows=False)
    cases.cell(struct.unpack("<d", data[:8].ljust(8, b"\0"))[0], choice)
    # Another party's row may be anything, and must only do no harm.
    native.c.keys_of(cases.one(data), native.heads_of("ab"))
    native.c.folded(cases.one(data), cases.NORMALIZERS[6, True]._table, True, True)
    native.c.of_copy(cases.one(data), native.heads_of("ab"), b"xj")
    text = data.decode(errors="ignore")
    cases.cell(text, choice)
    cases.copied(text, choice)
    cases.csv_text(text.replace("\r", "").replace("\0", ""), bool(choice & 1), bool(choice & 2))
    if cases.json_line(text.encode()):
        item = rows.encode(rows.parse(text.encode()))
        cases.key_of(item, ["a"])
        cases.folded(item, choice, of_rows=True)
