"""The other end of MQTT: a plain paho client on a thread of its own."""

import threading

from paho.mqtt.client import CallbackAPIVersion, Client

from tests.servers import wait_until
from tests.stream.live.harness import DEADLINE


class Peer:
    """Inside `with`, it gathers all that comes on `topic`."""

    def __init__(self, broker, topic="restrike/#"):
        self.received, self._broker, self._topic = [], broker, topic
        self._client = Client(CallbackAPIVersion.VERSION2)
        self._client.on_message = lambda _, __, message: self.received.append(message)
        if hasattr(broker, "certificates"):
            self._client.tls_set_context(broker.certificates.client_context())
            self._client.username_pw_set(broker.username, broker.password)

    def __enter__(self):
        subscribed = threading.Event()
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.connect(self._broker.host, self._broker.port)
        self._client.subscribe(self._topic, qos=1)
        self._client.loop_start()
        assert subscribed.wait(DEADLINE)
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic, payload, *, retain=False):
        self._client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(DEADLINE)

    @property
    def statuses(self):
        return [message.payload for message in self.received if message.topic.endswith("/status")]

    @property
    def messages(self):
        """An empty payload removes what is retained, and is no message."""
        return [message for message in self.received if message.payload and not message.topic.endswith("/status")]

    @property
    def lines(self):
        return [message.payload for message in self.messages]

    def wait_for(self, condition, what):
        wait_until(lambda: condition(self), DEADLINE, what)

    def wait_for_lines(self, expected):
        self.wait_for(lambda peer: set(expected) <= set(peer.lines), f"{len(expected)} messages")
