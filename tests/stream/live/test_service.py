"""What tasks beside the service can see of it."""

import asyncio

from stream.live.service import Service
from stream.settings import Settings
from tests.servers import wait_until
from tests.stream.live.harness import DEADLINE
from tests.stream.live.market import lines_of


async def test_observers_counters_and_the_calculator(rig, market):
    service, seen = Service(Settings(brokers=rig.brokers, prefix=rig.prefix, clock="event"), market.definitions), []
    service.observers += [lambda *_: 1 / 0, lambda shard, checkpoint: seen.extend(lines_of(checkpoint.outputs))]
    assert not service.ready
    running = asyncio.create_task(service.run())
    await asyncio.to_thread(wait_until, lambda: service.ready, DEADLINE, "readiness")
    await asyncio.to_thread(rig.send, "trades", b"[1]")
    await asyncio.to_thread(rig.play, market.rows, market.end)
    worker = service.workers[0]
    await asyncio.to_thread(wait_until, lambda: worker.time == market.end, DEADLINE, "the last commit")

    assert seen == market.expected
    assert await worker.inspect(lambda calculator: {status.phase for status in calculator.statuses()}) == {"running"}
    counters = service.counters[0]
    assert (counters.messages.total(), counters.rejected, counters.failures) == (len(seen), {"trades": 1}, 0)
    assert counters.events["trades", "trade"] == sum(row["type"] == "trade" for row in market.rows)
    assert set(counters.lag.values()) == {0}
    service.stop()
    await running
    assert (service.ready, worker.phase) == (False, "stopped")
