"""`deploy/kafka` gives a real broker, and says plainly when it cannot."""

import asyncio
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import KafkaConnectionError, ProducerFenced

from tests.servers import HOST, Kafka, KafkaCluster, SecuredKafka, free_port, require
from tests.servers.kafka import SCRIPT


def run_script(*arguments: object, **env: str) -> subprocess.CompletedProcess[str]:
    command = [sys.executable, SCRIPT, *map(str, arguments)]
    return subprocess.run(command, env=os.environ | env, capture_output=True, text=True, timeout=120, check=False)


async def commit(address: str, topic: str, value: bytes) -> None:
    async with AIOKafkaProducer(bootstrap_servers=address, transactional_id=topic) as producer, producer.transaction():
        await producer.send(topic, value)


async def read_committed(address: str, topic: str, count: int) -> list[bytes]:
    options = {"auto_offset_reset": "earliest", "isolation_level": "read_committed"}
    async with asyncio.timeout(60), AIOKafkaConsumer(topic, bootstrap_servers=address, **options) as consumer:
        return [(await consumer.getone()).value for _ in range(count)]


@pytest.fixture
def java() -> str:
    return require("java", "apt-get install default-jre-headless")


async def test_a_transaction_commits_records_and_offsets_and_an_abort_hides_them(kafka: Kafka, prefix: str) -> None:
    topic, group = f"{prefix}levels", f"{prefix}group"
    partition = TopicPartition(topic, 0)
    async with AIOKafkaProducer(bootstrap_servers=kafka.address, transactional_id=topic) as producer:
        await producer.begin_transaction()
        await producer.send_and_wait(topic, b"aborted")
        await producer.abort_transaction()
        async with producer.transaction():
            await producer.send(topic, b"committed")
            await producer.send_offsets_to_transaction({partition: 7}, group)

    assert await read_committed(kafka.address, topic, 1) == [b"committed"]
    async with AIOKafkaConsumer(bootstrap_servers=kafka.address, group_id=group, enable_auto_commit=False) as consumer:
        assert await consumer.committed(partition) == 7


async def test_a_producer_is_fenced_by_its_successor(kafka: Kafka, prefix: str) -> None:
    topic = f"{prefix}levels"
    async with AIOKafkaProducer(bootstrap_servers=kafka.address, transactional_id=topic) as replaced:
        await replaced.begin_transaction()
        await replaced.send_and_wait(topic, b"stale")
        await commit(kafka.address, topic, b"fresh")
        with pytest.raises(ProducerFenced):
            await replaced.commit_transaction()

    assert await read_committed(kafka.address, topic, 1) == [b"fresh"]


async def test_the_data_survives_a_stop_and_a_kill(tmp_path: Path) -> None:
    with Kafka(tmp_path / "données du marché") as kafka:
        await commit(kafka.address, "levels", b"first")
        kafka.restart()
        await commit(kafka.address, "levels", b"second")
        kafka.kill()
        kafka.start()
        assert await read_committed(kafka.address, "levels", 2) == [b"first", b"second"]


async def test_three_nodes_keep_a_transaction_when_its_leader_is_killed(tmp_path: Path) -> None:
    with KafkaCluster(tmp_path) as cluster:
        admin = AIOKafkaAdminClient(bootstrap_servers=cluster.address)
        await admin.start()
        # The first replica leads.
        await admin.create_topics([NewTopic("levels", -1, -1, replica_assignments={0: [1, 2, 3]})])
        await admin.close()
        await commit(cluster.address, "levels", b"replicated")
        cluster.nodes[0].kill()
        assert await read_committed(cluster.address, "levels", 1) == [b"replicated"]


async def test_secured_listeners_admit_only_the_right_password(tmp_path: Path) -> None:
    with SecuredKafka(tmp_path) as kafka:

        async def send(address: str, value: str, **security: str) -> None:
            tls = kafka.certificates.client_context()
            producer = AIOKafkaProducer(bootstrap_servers=address, ssl_context=tls, **security)
            try:
                await producer.start()
                await producer.send_and_wait("levels", value.encode())
            finally:
                await producer.stop()

        await send(kafka.tls_address, "TLS", security_protocol="SSL")
        for name in kafka.mechanisms:
            login = {"security_protocol": "SASL_SSL", "sasl_mechanism": name, "sasl_plain_username": kafka.username}
            with pytest.raises(KafkaConnectionError):
                await send(kafka.sasl_address, "refused", sasl_plain_password="wrong", **login)
            await send(kafka.sasl_address, name, sasl_plain_password=kafka.password, **login)

        assert await read_committed(kafka.address, "levels", 4) == [b"TLS", *map(str.encode, kafka.mechanisms)]


def test_a_folder_in_use_is_refused(kafka: Kafka) -> None:
    done = run_script("--port", free_port(), "--data", kafka.folder / "data")
    assert done.returncode == 1
    assert "another Kafka is running" in done.stderr


@pytest.mark.usefixtures("java")
def test_a_taken_port_is_named(tmp_path: Path) -> None:
    with socket.create_server((HOST, 0)) as taken:
        port = taken.getsockname()[1]
        done = run_script("--port", port, "--data", tmp_path)
    assert done.returncode == 1
    assert f"cannot listen on {HOST}:{port}" in done.stderr


def test_missing_java_is_named_with_its_package(tmp_path: Path) -> None:
    done = run_script("--port", free_port(), "--data", tmp_path, PATH=str(tmp_path))
    assert done.returncode == 1
    assert "java is not on PATH" in done.stderr
    assert "default-jre-headless" in done.stderr


def test_missing_maven_is_named_with_its_package(tmp_path: Path, java: str) -> None:
    (tmp_path / "java").symlink_to(java)
    done = run_script("--port", free_port(), "--data", tmp_path, PATH=str(tmp_path), XDG_CACHE_HOME=str(tmp_path))
    assert done.returncode == 1
    assert "apt-get install maven" in done.stderr


def test_a_failed_fetch_leaves_no_half_filled_cache(tmp_path: Path) -> None:
    (tmp_path / "mvn").symlink_to(shutil.which("false"))
    done = run_script("--fetch", PATH=str(tmp_path), XDG_CACHE_HOME=str(tmp_path))
    assert done.returncode == 1
    assert "Maven could not fetch Kafka" in done.stderr
    assert [path.name for path in (tmp_path / "restrike").iterdir()] == ["kafka.lock"]


@pytest.mark.parametrize("option", ["--port=70000", "--set=log.dirs", "--node=2", "--listener=SSL=none"])
def test_bad_usage_ends_with_status_2(tmp_path: Path, option: str) -> None:
    done = run_script("--data", tmp_path, option)
    assert done.returncode == 2
    assert option.partition("=")[0] in done.stderr.splitlines()[-1]
