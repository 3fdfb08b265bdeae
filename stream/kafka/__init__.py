"""Kafka by the batch, on aiokafka's connections and protocol. docs/guarantees.md says why not on its producer."""
