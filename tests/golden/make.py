"""Makes the golden files that are missing, and never replaces one: python -m tests.golden.make"""

import asyncio
import contextlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from unittest import mock

import msgpack

import setrelay
from benchmarks.rigs.postgres import find_programs, running_postgres
from party_client.changes.state_file import StateFile
from party_client.changes.tracker import Tracker
from party_client.index.batches import batches_of
from party_client.index.local import LocalIndex
from party_client.run.undo.origins import Origin
from party_client.sources.files import intent
from party_client.sources.files.append import append
from party_client.sources.files.intent import Intent
from relay_server.rounds.machine import Input
from relay_server.store import open_store
from setrelay.algebra.keys import first_salt
from setrelay.algebra.sketch import Sketch
from setrelay.protocol import codec
from setrelay.protocol.messages import Have, Terms, Watch
from tests.golden.files import GOLDEN
from tests.support import gossip
from tests.support.network import Network
from tests.support.processes import Shell, write_lines
from tests.support.truth import check_clients, drifted, numbered

FEW = drifted(1, "abc", 30, 2, 1)
MANY = drifted(2, "abc", 200, 20, 10)
UNEVEN = {"a": numbered("a", 40), "b": set()}
COLLIDING = {"a": {b"0ec96550", b"x"}, "b": {b"10e66b9c", b"x", b"", b"\xff\n\x00"}}


def save(path, value):
    path.write_bytes(msgpack.packb(value, default=sorted))


def record_round(sets, group="g", exclude=(), **terms):
    """Each party's hello, and each frame that it heard with its replies. Only a excludes."""
    network, parties = Network(group), []
    for name, items in sets.items():
        unwanted = list(exclude) if name == "a" else []
        client = network.client(name, sorted(items), list(sets), exclude=unwanted, **terms)
        network.connect(client)
        parties.append({"name": name, "exclude": unwanted, "hello": client.up[0], "turns": []})

        def hear(frame, hear=client.party.hear, turns=parties[-1]["turns"]):
            turns.append((frame, list(hear(frame))))
            return turns[-1][1]

        client.party.hear = hear
    network.settle()
    assert all(client.result for client in network.clients)
    return {"group": group, "sets": sets, "terms": terms, "parties": parties}


def rounds(folder):
    save(folder / "capacity.msgpack", record_round(FEW, capacity=12))
    save(folder / "values.msgpack", record_round(MANY))
    save(folder / "keys.msgpack", record_round(UNEVEN))
    save(folder / "resalt.msgpack", record_round(COLLIDING, "collide"))
    save(folder / "decline.msgpack", record_round(FEW, exclude=[b"b-1", b"held by no one"]))
    save(folder / "secret.msgpack", record_round(FEW, secret="open sesame"))


def record_gossip(sets, **terms):
    mesh, nodes = gossip.line("".join(sets), sets, **terms), []
    for name, node in zip(sets, mesh.nodes.values(), strict=True):
        nodes.append({"name": name, "started": node.view.role.started, "heard": []})

        def hear(*arrival, hear=node.hear, heard=nodes[-1]["heard"]):
            heard.append(arrival)
            return hear(*arrival)

        node.hear = hear
    gossip.run(mesh)
    gossip.check_mesh(mesh, sets)
    return {"sets": sets, "terms": terms, "nodes": nodes}


def gossips(folder):
    save(folder / "capacity.msgpack", record_gossip(FEW, capacity=12))
    save(folder / "growing.msgpack", record_gossip(MANY))
    save(folder / "resalt.msgpack", record_gossip(COLLIDING, group="collide"))


def network_for(group):
    network = Network(group)
    network.now = 1_700_000_000.0
    return network


def left_comparing():
    network = network_for("comparing")
    a, _, _ = network.gather(MANY)
    network.settle(until=lambda: network.machine.group.current.members[a.name].answered)
    assert network.machine.group.current.stage == "comparing"
    return network, {"sets": MANY, "terms": {"parties": 3}, "returning": "abc", "round": 1}


def left_fetching():
    network = network_for("fetching")
    _, b, _ = network.gather(FEW, capacity=12)
    network.reach("fetching")
    network.settle(frozen=[b])
    assert network.machine.group.current.uploads
    terms = {"parties": 3, "capacity": 12}
    return network, {"sets": FEW, "terms": terms, "returning": "abc", "round": 1}


def left_unacknowledged():
    """One party gives up, one reconnects, a quorum closes, keys collide, and a never says done."""
    network, terms = network_for("collide"), {"parties": 3, "quorum": 2}
    sets = {name: items | numbered(name, 12) for name, items in COLLIDING.items()}
    quitter, a = network.gather({"c": {b"z"}, "a": sets["a"]}, **terms)
    network.settle()
    network.cut(a)
    quitter.time_out()
    network.settle()
    network.connect(a)
    b = network.join("b", sets["b"], **terms)
    network.settle()
    a.time_out()
    network.reach("finished")
    network.settle(frozen=[a])
    assert b.result
    return network, {"sets": sets, "terms": terms, "returning": "a", "round": 1}


def left_idle():
    network = network_for("idle")
    network.gather(FEW)
    network.settle()
    check_clients(network.clients)
    return network, {"sets": FEW, "terms": {"parties": 3}, "returning": "abc", "round": 2}


async def fill(where, networks):
    store = await open_store(where)
    for network in networks:
        assert await store.append(network.group, 0, network.log)
        await store.trim(network.group, network.machine.group.keep_from)
    await store.close()


def stores(folder):
    left = [left_comparing(), left_fetching(), left_unacknowledged(), left_idle()]
    networks = [network for network, _ in left]
    save(folder / "groups.msgpack", {network.group: case for network, case in left})
    asyncio.run(fill(str(folder / "store.sqlite"), networks))
    with running_postgres(programs := find_programs()) as server:
        asyncio.run(fill(url := server.new_database(), networks))
        dump = subprocess.check_output([programs / "pg_dump", "--inserts", "-Ox", url], text=True)
    # The rest is about the server that made the dump, and other versions may refuse it.
    noise = ("--", "\\", "SET ", "SELECT pg_catalog.", "\n")
    kept = [line for line in dump.splitlines(keepends=True) if not line.startswith(noise)]
    (folder / "store.sql").write_text("".join(kept))


def sketch(folder):
    (folder / "sketch.bin").write_bytes(Sketch.of([0, 1, 2**54 - 1], 2).to_bytes())


def torn_append(folder):
    (path := folder / "list.txt").write_bytes(b"old\n")
    write = os.write

    def crash(descriptor, data):
        write(descriptor, data[:9])
        raise KeyboardInterrupt

    lock = path.open("rb")
    with mock.patch("os.write", crash), contextlib.suppress(KeyboardInterrupt), lock:
        append(path, lock.fileno(), Intent(4, b"\n", b"first\nsecond\nthird\n"), lambda: 4)


def sketch_files(folder):
    with tempfile.TemporaryDirectory() as scratch:
        shell = Shell(Path(scratch))
        for name in "ab":
            source = write_lines(folder / f"{name}.txt", FEW[name])
            options = ("--capacity", 12, "--name", name, "--output", folder / f"{name}.sketch")
            assert shell.run("sketch", source, *options).status == 0
        sketches = sorted(folder.glob("*.sketch"))
        assert shell.run("merge", *sketches, "--output", folder / "ab.summary").status == 0


def chunks(folder):
    rows = {"a": {b'{"id":%d,"v":"x"}' % n for n in range(50)}, "b": {b'{"id":3,"v":"x"}', b"\n"}}
    save(folder / "pointers.msgpack", record_round(MANY))
    save(folder / "columns.msgpack", record_round(rows))
    save(folder / "whole.msgpack", record_round(FEW | {"d": set()}))
    save(folder / "sealed.msgpack", record_round(FEW, secret="open sesame"))
    save(folder / "gossip.msgpack", record_gossip(MANY))
    network, sets = network_for("whole"), FEW | {"d": set()}
    network.gather(sets)
    network.reach("finished")
    asyncio.run(fill(str(folder / "store.sqlite"), [network]))
    case = {"sets": sets, "terms": {"parties": 4}, "returning": "abcd", "round": 1}
    save(folder / "groups.msgpack", {"whole": case})


def repairs(folder):
    """An undo record, and the intent record of a rewrite in place."""
    with tempfile.TemporaryDirectory() as scratch:
        truth, own = Path(scratch, "truth.csv"), folder / "repaired.csv"
        truth.write_text("id,v\n1,a\n2,new\n4,d\n")
        own.write_text("id,v\n1,a\n2,old\n3,c\n")
        setrelay.sync(truth, own, key="id", policy="from:1", state=scratch)
        shutil.copy(next(Path(scratch).glob("*.undo/*")), folder / "undo.run")
    (torn := folder / "torn.txt").write_bytes(b"a\nc\nb\nc\n")
    intent.save(torn, Intent(2, b"", b"c\n", b"x\nb\nc\n"))


def undo_copies(folder):
    """An undo record of the second version, which counts the copies that a run left alone."""
    with tempfile.TemporaryDirectory() as scratch:
        truth, own = Path(scratch, "truth.txt"), folder / "repaired.txt"
        truth.write_text("a\na\nb\n")
        own.write_text("a\nb\nb\nb\n")
        setrelay.sync(truth, own, duplicates="count", policy="from:1", state=scratch)
        shutil.copy(next(Path(scratch).glob("*.undo/*")), folder / "undo.run")
    Origin("postgresql db:5432/shop {public}", {"7 16384": "t"}, ["t"]).save(folder / "origin")


def changes(folder):
    with tempfile.TemporaryDirectory() as scratch:
        tracker = None
        for items in (numbered("line", 20), numbered("line", 19) | {b"new"}):
            index = LocalIndex(batches_of(items), first_salt("g"))
            (tracker := Tracker(index, {}, tracker and tracker.state, None)).offer(is_local=True)
        (file := StateFile("owner", Path(scratch))).save(tracker.state, {"--format": "lines"})
        shutil.copytree(file.folder, folder, dirs_exist_ok=True)


def watchers(folder):
    network = network_for("g")
    for name in "ab":
        for message in (
            Watch(name=name, session=bytes(16), terms=Terms(parties=1)),
            Have(digest=name.encode() * 16),
        ):
            network.inbox.append(Input(f"{network.replica}/{name}", codec.encode(message)))
    network.hear()
    network.inbox += [Input(f"{network.replica}/{name}", None) for name in "ab"]
    network.hear()
    save(folder / "log.msgpack", network.log)


def features(folder):
    """The log of a finished round with notes and a feature, which no party has acknowledged."""
    network = network_for("g")
    parties = {
        name: {"note": name.encode(), "extras": {"copies": {b"copy-" + name.encode()}}}
        for name in FEW
    }
    for name, more in parties.items():
        network.join(name, FEW[name], 3, secret="open sesame", now=network.now, **more)
    network.reach("finished")
    save(folder / "log.msgpack", {"log": network.log, "sets": FEW, "parties": parties})


def main():
    first = (rounds, gossips, stores, sketch, torn_append, sketch_files)
    for make in (*first, chunks, repairs, changes, watchers, features, undo_copies):
        target = (GOLDEN if make in first else GOLDEN.parent) / make.__name__
        if target.exists():
            print(f"{target.name}: exists, and is not replaced")
            continue
        with tempfile.TemporaryDirectory() as folder:
            make(Path(folder))
            shutil.copytree(folder, target)
        target.chmod(0o755)
        print(f"{target.name}: made")


if __name__ == "__main__":
    main()
