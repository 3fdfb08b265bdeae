from tests.stream.live.conftest import market, rig

__all__ = ["market", "rig"]
