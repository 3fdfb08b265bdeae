import logging

from stream.base import trouble


def test_it_is_logged_once_with_reminders_and_once_when_it_ends(caplog, monkeypatch):
    caplog.set_level(logging.INFO, "lasting")
    lasting = trouble.Trouble(logging.getLogger("lasting"), "it is back", quiet_s=60)
    for second in range(1000):
        monkeypatch.setattr(trouble.time, "monotonic", lambda second=second: second)
        lasting.note("it is away" if second % 30 == 0 and second < 700 else None)
    reminders = ["still, after 5 min: it is away", "still, after 10 min: it is away"]
    assert caplog.messages == ["it is away", *reminders, "it is back, after 12 min"]
