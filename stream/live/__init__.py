"""The live service. `shard` is its logic, with no I/O and no clock; `worker` and `service` are the shell round it."""
