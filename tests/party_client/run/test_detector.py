"""Waiting for a source to change."""

import asyncio

import pytest

from party_client.run.detector import ChangeDetector


@pytest.mark.parametrize("ticks", range(1, 5))
async def test_a_wait_can_be_cancelled_just_as_a_stale_notice_comes(tmp_path, ticks):
    (path := tmp_path / "list").write_text("a\n")
    detector = ChangeDetector(str(path), every=60)
    with detector.reading():
        detector._noticed.set()
    waiting = asyncio.create_task(detector.change())
    for _ in range(ticks):
        await asyncio.sleep(0)
    waiting.cancel()
    await asyncio.wait([waiting], timeout=2)
    assert waiting.cancelled()
