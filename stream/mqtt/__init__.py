"""MQTT: a mirror of what is committed, and a bridge for ticks."""
