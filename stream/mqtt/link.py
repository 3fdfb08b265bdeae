"""How one connection to the MQTT broker stands."""

from dataclasses import dataclass

from stream.base.trouble import Trouble


@dataclass
class Link:
    """The MQTT thread writes it, and others read it."""

    active: bool = False  # whether it is this copy's job
    connected: bool = False
    has_session: bool = False  # whether the broker still had one at the last connection
    trouble: str | None = None  # why it is not
    logged: Trouble | None = None  # the same in the log
    failures: int = 0
    messages: int = 0
    lag: int = 0  # of the mirror, in offsets
    rejected: int = 0  # lines, by the bridge
    dropped: int = 0  # messages that the bridge had no room for
    lost_sessions: int = 0  # of the bridge
    skipped: int = 0  # messages that are too large for the broker, by the mirror
