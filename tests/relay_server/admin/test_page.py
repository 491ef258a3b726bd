"""The status page, in Chromium."""

import asyncio

from party_client import reconcile
from relay_server import run_relay
from tests.relay_server.admin.asking import local
from tests.support.processes import write_lines
from tests.support.sockets import alone, together


async def test_a_round_from_its_first_arrival_to_its_map(tab):
    async with run_relay(admin_port=0) as relay:
        await tab.call("Page.navigate", url=relay.admin_url)
        await tab.expect("#summary", ["0 groups · 0 live rounds"])
        assert "No rounds yet" in (await tab.texts("#empty"))[0]

        where = {"relay": relay.url, "group": "g", "parties": ["a", "b"]}
        first = asyncio.create_task(reconcile([b"secret-1", b"secret-2"], name="a", **where))
        await tab.expect(".present", ["a"])
        await tab.expect(".awaited", ["b"])
        await asyncio.gather(first, reconcile([b"secret-3"], name="b", **where))
        await tab.expect("#heat td", ["", "1", "1", "2", "", "2"])
        assert await tab.texts("#live") == []

        await together(relay.url, {"a": [b"x"], "b": [b"x"]})
        await tab.expect("#heat td", ["", "0", "0", "0", "", "0"])
        await tab.click(".bars button")
        await tab.expect("#heat h3", ["Who lacked what in round 1"])
        assert "secret" not in await tab.value("document.body.innerHTML")
        assert tab.heard("Log.entryAdded") == []
        asked = [each["request"]["url"] for each in tab.heard("Network.requestWillBeSent")]
        assert all(url.startswith(relay.admin_url) for url in asked)
    await tab.expect("#health", ["the relay does not answer"])


async def test_parties_that_differ(tab, shell, relay):
    for run in [
        relay.party("diff", write_lines(shell.folder / n, {n.encode()}), n, 2, "--policy=from:a")
        for n in "ab"
    ]:
        assert run.finish().status == 1
    await tab.call("Page.navigate", url=relay.admin_url)
    await tab.expect(".parties .state", ["differs", "in step"])
    assert await tab.texts(".parties bdi") == ["b", "a"]
    assert await tab.texts("nav .state") == ["differs"]


async def test_names_are_only_ever_text(tab):
    group = "../<h1>a&b=c#d</h1> %41+"
    names = ['"><script>document.title="hit"</script>', "<img src=x onerror=alert(1)>", "w" * 255]
    async with run_relay(admin_port=0) as relay:
        await alone(relay.url, group="!first")
        await together(relay.url, {name: [name] for name in names}, group=group)
        await tab.call("Page.navigate", url=relay.admin_url)
        await tab.expect("nav bdi", ["!first", group])
        await tab.click("nav button:last-child")
        await tab.expect("#name", [group])
        await tab.expect("#heat tbody th", names)
        assert await tab.value("document.querySelectorAll('main :is(h1, script, img)').length") == 0
        assert await tab.value("document.documentElement.scrollWidth <= innerWidth")
        assert tab.heard("Log.entryAdded") == []


async def test_it_asks_for_a_token_beyond_loopback(tab):
    async def enter(token):
        await tab.call("Input.insertText", text=token)
        await tab.click("#login button")

    tokens = {"*": "master", "g": "mine"}
    async with run_relay(admin_host="0.0.0.0", admin_port=0, tokens=tokens) as relay:
        await alone(relay.url, token="mine")
        await tab.call("Page.navigate", url=local(relay.admin_url))
        await tab.expect("#login button", ["Open"])
        await enter("mine")
        await tab.expect("#refusal", ["The relay refused that token."])
        assert await tab.texts("nav bdi") == []
        await enter("master")
        await tab.expect("nav bdi", ["g"])
        assert await tab.texts("#login") == []
        asked = [each["request"]["url"] for each in tab.heard("Network.requestWillBeSent")]
        assert not any("master" in url for url in asked)
