"""Kafka by the batch. It uses aiokafka 0.14 for connections, metadata, the protocol and groups, and no more.

Its producer would not give exactly once, so `writer` sends the requests for transactions itself:
- It repeats a commit that timed out, and a delayed first attempt could then commit half of the next transaction.
- It commits without looking at whether the batches failed.
- With a transactional id it retries without end, and `stop` waits for that.
- Its sequence numbers wrap to negative ones, where Kafka's wrap to 0.
- It sends offsets with no group generation. So only the transactional id fences, and the journal keeps the offsets.

Its consumer builds an object for each record, and unpacks without limit. Nor does it tell when a fetch was sent, which
`reader` needs to know that it has read all that the broker held.
"""
