from stream.cli.connecting import Flags, with_kafka_flags
from stream.cli.options import AsJson, OneIndex


@with_kafka_flags
def command(kafka: Flags, index: OneIndex, as_json: AsJson = False) -> None:
    """Print the fixings of an index that stand, as the service has published and revised them."""
    from stream.audit.history import show_history
    from stream.settings import Connection, load

    show_history(load(Connection, kafka), index, as_json=as_json)
