"""When to commit, and when to take a snapshot. No published byte depends on it."""

from collections.abc import Sequence

from engines.basics.times import SECOND
from stream.kafka.topics import Fetched
from stream.live.shard import Checkpoint, Shard

BACKLOG_S = 0.25  # between commits while there is more to read
INPUT_S = 0.7  # between commits that hold only input
QUIET_S = 10.0  # between empty commits, whose failure tells an idle copy that it has been fenced
QUIET_SNAPSHOT_S = 600.0
STUCK_S = 10.0
HEAVY = 5000  # events, beyond which input is committed ahead of a mark
_AFTER_A_MARK, _BEFORE_A_MARK = range(250), range(800, 900)  # milliseconds of a second
_PUT_OFF_S = 1.5  # how long overdue work may wait for the moment after a mark


class CommitPolicy:
    """Times are seconds on a steady clock."""

    def __init__(self, snapshot_s: float, wall: bool, now: float) -> None:
        self._snapshot_s, self._wall = snapshot_s, wall
        self._committed_at = self._snapshot_at = self._moved_at = now
        self._active = True  # whether anything has happened since the last snapshot
        self._time = 0

    def commit_due(self, shard: Shard, answers: Sequence[Fetched], now: float) -> bool:
        waited = now - self._committed_at
        self._active |= shard.has_read or shard.has_news
        caught_up = not any(answer.lag for answer in answers)
        news_due = shard.has_news and (caught_up or waited > BACKLOG_S)
        if shard.full or news_due:
            return True
        mark_is_near = self._wall and _phase(shard) in _BEFORE_A_MARK
        if mark_is_near and waited > BACKLOG_S and shard.input_size > HEAVY:
            return True  # commit the input now, so that the mark's own commit is small and quick
        if self._wall and shard.has_read and _phase(shard) in _AFTER_A_MARK and self._snapshot_overdue(shard, now) > 0:
            return True  # or the snapshot would follow a commit that is just ahead of a mark
        return self._chore_due(shard, waited - (INPUT_S if shard.has_read else QUIET_S))

    def snapshot_due(self, shard: Shard, now: float) -> bool:
        """Only when all else is committed, since it takes a while."""
        idle = not (shard.has_read or shard.has_news or shard.busy)
        return idle and self._chore_due(shard, self._snapshot_overdue(shard, now))

    def committed(self, checkpoint: Checkpoint, now: float) -> None:
        self._committed_at = now
        if checkpoint.snapshot:
            self._snapshot_at, self._active = now, False

    def is_stuck(self, shard: Shard, now: float) -> bool:
        """Whether input has been waiting and time has not moved for a while."""
        if shard.calculator.time != self._time or not shard.sequencer.waiting:
            self._time, self._moved_at = shard.calculator.time, now
        return now - self._moved_at > STUCK_S

    def _snapshot_overdue(self, shard: Shard, now: float) -> float:
        every = min(self._snapshot_s / shard.load, QUIET_SNAPSHOT_S) if self._active else QUIET_SNAPSHOT_S
        return now - self._snapshot_at - every

    def _chore_due(self, shard: Shard, overdue: float) -> bool:
        """Marks fall on whole seconds, so what can wait is done just after one."""
        calm = not self._wall or _phase(shard) in _AFTER_A_MARK
        return overdue > (0 if calm else _PUT_OFF_S)


def _phase(shard: Shard) -> int:
    return shard.calculator.time % SECOND // 10**6
