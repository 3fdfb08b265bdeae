"""How much a transaction may hold under a produce quota, so that its waits end before its time is up."""

LONGEST_WAIT_S = 2.0  # that one transaction should be told to wait in all
LEAST_SHARE = 1 / 512
_GROWTH = 1.25


class Quota:
    def __init__(self) -> None:
        self.share = 1.0  # of the usual limits on messages and input

    def note(self, throttled_s: float) -> None:
        """After each transaction, whether it was committed or not."""
        if throttled_s > LONGEST_WAIT_S:
            self.share = max(self.share * min(0.5, LONGEST_WAIT_S / throttled_s), LEAST_SHARE)
        elif not throttled_s:
            self.share = min(self.share * _GROWTH, 1.0)
