"""The sources of a config file: which topics they read, and with which translator."""

from collections.abc import Sequence

from engines.basics.errors import InputError
from stream.kafka.cluster import Cluster
from stream.kafka.topics import OWN, SOURCE, is_source
from stream.settings.sources import TopicSource
from stream.sources.registry import Registry
from stream.sources.translator import Translator


class Sources:
    def __init__(self, sources: Sequence[TopicSource] = ()) -> None:
        self.all = sources
        self.registries: dict[str, Registry] = {}
        self._translators: dict[tuple[TopicSource, ...], Translator] = {}
        for source in sources:
            if source.registry and source.registry not in self.registries:
                self.registries[source.registry] = Registry(source)

    def check(self, prefix: str) -> None:
        for name in {source.topic for source in self.all} & {prefix + topic for topic in OWN}:
            raise InputError(f"a source names {name}, which is one of the service's own topics: choose another prefix")

    def of(self, topic: str) -> tuple[TopicSource, ...]:
        return tuple(each for each in self.all if is_source(topic) and each.reads(topic.removeprefix(SOURCE)))

    def since(self, topic: str) -> int | None:
        """From when on a topic is read that has never been."""
        return min((each.since or 0 for each in self.of(topic)), default=0) or None

    def translator(self, topic: str) -> Translator:
        """The first source that reads a topic says which format it has."""
        sources = self.of(topic)
        if sources not in self._translators:
            self._translators[sources] = Translator(sources, self.registries.get(sources[0].registry or ""))
        return self._translators[sources]

    async def topics(self, cluster: Cluster) -> list[str]:
        """Those that exist now."""
        if not self.all:
            return []
        names = None if any(each.pattern for each in self.all) else sorted({each.name for each in self.all})
        own = set(map(cluster.whole_name, OWN))
        return [SOURCE + name for name in await cluster.existing(names) if name not in own and self.of(SOURCE + name)]
