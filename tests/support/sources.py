"""Sources on their own, with no round."""

from party_client.options import SourceOptions
from party_client.sources.registry import open_source
from setrelay import kernel


class Fixed:
    """Additions that nothing changes."""

    key, normalized, disputed, ignored = (), False, (), frozenset()
    is_undo = follows_party = False

    def __init__(self, items, spellings=None):
        self.items, self.spellings = items, spellings or {}

    def notice(self, held):
        pass


def add(source, items, spellings=None):
    source.add(Fixed(items, spellings))


def items_of(source):
    source.prepare_export()
    return [item for batch in source.read() for item in batch]


def items_without_c(source):
    before = kernel.current()
    kernel.select("python")
    try:
        return items_of(source)
    finally:
        kernel.select(before)


def reserve(source):
    with source.reserve("g"):
        pass


def open_table(url, table, warn, timeout=30):
    return open_source(url, SourceOptions(table=[table]), warn, timeout)
