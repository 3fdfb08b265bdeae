"""Wires one process together: the service, its monitor, MQTT and signals."""
