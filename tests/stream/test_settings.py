import inspect

import pytest

from engines.basics.errors import InputError
from stream.cli.commands import run
from stream.settings import Connection, Settings, load


def test_a_flag_beats_a_variable_which_beats_the_file(tmp_path):
    config = tmp_path / "restrike.toml"
    config.write_text('grace-ms = 1\nshards = 2\nprefix = "a."\nrebase = true\ndefinitions = "own.toml"\n')
    variables = {
        "RESTRIKE_CONFIG": str(config),
        "RESTRIKE_SHARDS": "3",
        "RESTRIKE_PREFIX": "b.",
        "RESTRIKE_INDEX": "A*, B",
    }
    settings = load(Settings, {"prefix": "c.", "rebase": False, "shards": None, "index": []}, variables)
    assert (settings.grace_ms, settings.shards, settings.prefix, settings.rebase) == (1, 3, "c.", False)
    assert (settings.index, settings.definitions, settings.clock) == (("A*", "B"), (tmp_path / "own.toml",), "wall")
    assert load(Connection, {}, variables).prefix == "b."


def test_every_setting_but_secrets_and_sources_has_a_flag():
    secrets = {name for name in Settings.model_fields if name.endswith("password")}
    assert set(inspect.signature(run.command).parameters) == Settings.model_fields.keys() - secrets - {"source"} | {
        "config"
    }


def test_a_password_comes_from_a_file_or_a_variable_and_is_never_shown(tmp_path):
    (tmp_path / "secret").write_text("from the file\n")
    flags, variables = {"sasl_mechanism": "PLAIN", "sasl_username": "u"}, {"RESTRIKE_SASL_PASSWORD": "from outside"}
    assert load(Connection, flags, variables).client_options()["sasl_plain_password"] == "from outside"
    connection = load(Connection, flags | {"sasl_password_file": tmp_path / "secret"}, variables)
    assert connection.client_options()["sasl_plain_password"] == "from the file"
    assert "from the file" not in repr(connection) + connection.model_dump_json()


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('sasl_password = "hunter2"', "sasl_password does not belong here"),
        ("shard = 2", "unknown key shard"),
        ("shards = 0", "shards is 0"),
        ('clock = "sun"', "should be 'wall' or 'event'"),
        ('brokers = "nowhere"', "should be HOST:PORT"),
        ("brokers = 9092", "should be HOST:PORT"),
        ('prefix = "a/b"', "only letters"),
        ('http = "9464"', "should be HOST:PORT"),
        ("max_future_s = nan", "max_future_s is nan"),
        ('sasl_mechanism = "PLAIN"', "SASL needs sasl_username"),
        ('sasl_password_file = "absent"', "absent: No such file"),
        ('tls_ca = "restrike.toml"', "cannot be used for TLS"),
        ("= 1", "restrike.toml: Invalid"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, text, complaint):
    (tmp_path / "restrike.toml").write_text(text)
    with pytest.raises(InputError, match=complaint) as caught:
        load(Settings, {"config": tmp_path / "restrike.toml"}, {}).client_options()
    assert "hunter2" not in str(caught.value)
