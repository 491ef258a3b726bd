"""The rigs count what they say, and refuse a wrong answer."""

import pytest

from benchmarks import inputs, real_files
from benchmarks.baselines import copies
from benchmarks.bench import QUICK, Bench, WrongAnswer
from benchmarks.rigs import catch_up, wire
from benchmarks.sections import blocklists, files
from tests.support.processes import need

LINES = inputs.lines(2000)
# Two hexadecimal digits hold a byte that nothing can compress.
ENTROPY = len(LINES) * inputs.LINE // 2


@pytest.fixture
def source(tmp_path):
    (path := tmp_path / "whole.txt").write_bytes(inputs.text(LINES))
    return path


@pytest.mark.slow
def test_the_compressed_items_are_counted_on_both_ways(shell):
    held = LINES.tolist()
    members = {"a": wire.Member(held, []), "b": wire.Member([], sorted(held))}
    holder, taker = wire.run(shell.relay().port, "bench", members, in_turn=True)
    assert ENTROPY < holder.items < holder.sent
    assert holder.items == taker.items < taker.received


@pytest.mark.parametrize("tool", copies.TOOLS)
def test_a_copy_crosses_the_meter_compressed(tool, source):
    need(tool in copies.installed(), f"install {tool}")
    assert ENTROPY < copies.run(tool, source, b"").bytes < source.stat().st_size


def test_rsync_uses_the_old_copy(source):
    need(copies.RSYNC in copies.installed(), "install rsync")
    assert copies.run(copies.RSYNC, source, inputs.text(LINES[1:])).bytes < ENTROPY / 4


def test_rows_in_another_order_are_a_wrong_answer(source, monkeypatch):
    def sync(*_commands):
        source.with_stem("copy").write_bytes(inputs.text(LINES[::-1]))

    monkeypatch.setattr(catch_up, "wall_time", sync)
    with pytest.raises(WrongAnswer):
        catch_up.run(0, source, b"")


@pytest.mark.slow
@pytest.mark.parametrize("section", [files, blocklists])
def test_an_absent_input_is_skipped_and_named(section, tmp_path, monkeypatch):
    monkeypatch.setenv("BLOCKLISTS", str(tmp_path))
    only = [sample for sample in real_files.samples() if sample.name == "blocklist"]
    monkeypatch.setattr(real_files, "samples", lambda: only)
    findings = section.measure(Bench(QUICK, tmp_path))
    assert f"skipped: {real_files.NO_BLOCKLISTS}" in "".join(findings.blocks)
    assert {target.met for target in findings.targets} == {None}
