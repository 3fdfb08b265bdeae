"""What the service keeps in Kafka: each shard's journal and snapshots, and restatements on their way to it."""

from stream.journal.entries import Assembler, decode, encode, reapply, set_up, split

__all__ = ["Assembler", "decode", "encode", "reapply", "set_up", "split"]
