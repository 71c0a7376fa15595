"""The `email` output against aiosmtpd. Python's own parser reads what arrives."""

import socket
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from email.utils import parsedate_to_datetime

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from historian.config.email import EmailOptions, Mailbox
from historian.model.events import Event
from historian.model.text import one_line
from historian.outputs.email import EmailOutput, attachments, mime, smtp
from historian.outputs.notifying.output import Message, Refused
from historian.sdk import Unavailable
from tests.support.configs import parsed, plant, refusal
from tests.support.mail import PASSWORD, SENDER, Mail, MailServer

ANNA, BEN, CARL = PEOPLE = ["anna@example.com", "ben@example.com", "carl@example.com"]
EVENT = Event(0, "pool", "alarm", "low", "warning", "The level is low.")
MESSAGE = Message("north pool: low", "The level is low.\n.\nFrom here on.", EVENT)
CONFIG = plant(point='[outputs.oncall]\ntype = "email"')
KEYS = {"server": "smtp://mail.example.com", "from": SENDER, "to": ANNA}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with MailServer(tmp_path_factory.mktemp("mail")) as server:
        yield server


@pytest.fixture
def server(running):
    running.mails, running.answers, running.logins = [], {}, []
    return running


def output(keys, **changes):
    keys = {"from": SENDER, "to": PEOPLE, **keys, **changes}
    options = EmailOptions.model_validate({k: v for k, v in keys.items() if v is not None})
    return EmailOutput("north", options)


def failure(keys, **changes):
    (error,) = set(output(keys, **changes).notify(MESSAGE, [0, 1]).values())
    assert PASSWORD not in str(error)
    return type(error), str(error)


def test_one_transaction_reaches_the_recipients_asked_for(server, monkeypatch):
    monkeypatch.delattr(socket, "getfqdn")
    to = [f"Berg, Anna <{ANNA}>", BEN, f'"Çağlar (Süd)" <{CARL}>']
    email = output(server.keys(), to=to, **{"from": f"Pumpwerk Süd <{SENDER}>"})
    assert email.destinations == PEOPLE
    assert email.notify(MESSAGE, [0, 2]) == {}
    (mail,) = server.mails
    assert (mail.sender, mail.recipients) == (SENDER, [ANNA, CARL])
    assert mail.is_encrypted and mail.is_logged_in
    assert (mail.subject, mail.body) == (MESSAGE.subject, MESSAGE.body + "\n")
    headers = mail.message
    named = [*headers["From"].addresses, *headers["To"].addresses]
    assert [(each.display_name, each.addr_spec) for each in named] == [
        ("Pumpwerk Süd", SENDER),
        ("Berg, Anna", ANNA),
        ("Çağlar (Süd)", CARL),
    ]
    assert parsedate_to_datetime(headers["Date"]).tzinfo
    assert headers["Message-ID"].endswith("@example.com>")
    assert headers["Auto-Submitted"] == "auto-generated"


PIECES = [
    "\r",
    "\n",
    "\u2028",
    "\x85",
    "\0",
    " ",
    "=?",
    "?=",
    "utf-8?q?",
    "=0A",
    "Bcc: x",
    "m³",
    '"',
]


@settings(max_examples=20)
@given(st.lists(st.sampled_from([*PIECES, "x" * 90, "中" * 30])).map("".join))
@example("=?utf-8?q?a=0D=0ABcc:_eve@example.com?=")
@example("a =?utf-8?b?DQoNCmJvZHk=?= " * 9)
@example("x" * 2000)
def test_text_never_becomes_a_header(text):
    sender = Mailbox(one_line(text)[:200], SENDER)
    raw = mime.compose(sender, [sender], text, text + "\ud800", {})
    assert raw.isascii()
    assert all(len(line) <= 998 and b"\n" not in line for line in raw.split(b"\r\n"))
    mail = Mail("", [], raw, False, False)
    assert sorted(mail.message) == [
        "Auto-Submitted", "Content-Transfer-Encoding", "Content-Type", "Date", "From",
        "MIME-Version", "Message-ID", "Subject", "To",
    ]  # fmt: skip
    assert mail.subject == one_line(text)
    assert [each.addr_spec for each in mail.message["To"].addresses] == [SENDER]


@pytest.mark.parametrize(("tls", "method"), [("smtps", "PLAIN"), ("starttls", "LOGIN")])
def test_a_password_may_have_any_letters(tmp_path, tls, method):
    others = {"PLAIN", "LOGIN"} - {method}
    with MailServer(tmp_path, tls=tls, password="Grüße€", auth_exclude_mechanism=others) as server:
        assert output(server.keys()).notify(MESSAGE._replace(body="5 m³/h"), [0]) == {}
    assert server.logins == [method]
    assert [(mail.is_encrypted, mail.body) for mail in server.mails] == [(True, "5 m³/h\n")]


@pytest.mark.parametrize("tls", ["starttls", None])
def test_a_relay_on_this_machine_needs_no_trusted_certificate(tmp_path, monkeypatch, tls):
    with MailServer(tmp_path, tls=tls, password=None) as server:
        assert output({"server": server.url}).notify(MESSAGE, [0]) == {}
        monkeypatch.setattr(smtp, "is_loopback", lambda host: False)
        kind, text = failure({"server": server.url})
    assert [mail.is_encrypted for mail in server.mails] == [bool(tls)]
    assert kind is Refused
    assert ("certificate is not trusted" if tls else "does not offer STARTTLS") in text


def test_a_password_is_in_clear_text_only_on_loopback(tmp_path, server, monkeypatch):
    with MailServer(tmp_path, tls=None) as plain:
        assert "does not offer STARTTLS" in failure(plain.keys(), ca_file=server.certificate)[1]
        with monkeypatch.context() as patch:
            patch.setattr(smtp, "is_loopback", lambda host: False)
            assert "does not offer STARTTLS" in failure(plain.keys())[1]
        assert not plain.logins
        assert output(plain.keys()).notify(MESSAGE, [0]) == {}


def test_a_password_goes_only_to_a_verified_server(server, tmp_path):
    other_name = server.url.replace("127.0.0.1", "localhost")
    for changes, cause in [
        ({"ca_file": None}, "not trusted (self"),
        ({"server": other_name}, "not trusted (Hostname mismatch"),
        ({"ca_file": tmp_path / "absent.pem"}, "absent.pem cannot be read"),
    ]:
        kind, text = failure(server.keys(), **changes)
        assert kind is Refused and cause in text
    assert not server.logins


def test_a_wrong_or_missing_login_is_refused(server):
    kind, text = failure(server.keys(), password="wrong-horse")
    assert kind is Refused and "refused the login (535 " in text
    assert len(server.logins) == 1  # More attempts would lock the account sooner.
    kind, text = failure(server.keys(), username=None, password=None)
    assert kind is Refused and text.endswith("add username and password")


def test_a_server_without_a_login_is_explained(tmp_path):
    with MailServer(tmp_path, tls=None, auth_require_tls=True) as server:
        kind, text = failure(server.keys())
    assert kind is Refused and "offers no login" in text


@pytest.mark.parametrize(("code", "kind"), [(451, Unavailable), (550, Refused)])
@pytest.mark.parametrize(
    ("step", "what"), [("AUTH", "the login"), ("MAIL", "the sender"), ("DATA", "the message")]
)
def test_only_a_permanent_answer_is_a_refusal(server, step, what, code, kind):
    encoded = smtp._base64(f"\0north\0{PASSWORD}")
    server.answers[step] = f"{code} No {PASSWORD} {encoded}\x1b"
    found, text = failure(server.keys())
    assert found is kind
    assert what in text and f"({code} No *** ***)" in text


def test_recipients_fail_alone(server):
    server.answers = {ANNA: "550 No such user", CARL: "452 Mailbox full"}
    failed = output(server.keys()).notify(MESSAGE, [0, 1, 2])
    assert {each: type(failed[each]) for each in failed} == {0: Refused, 2: Unavailable}
    assert f"refused the recipient {ANNA} (550 No such user)" in str(failed[0])
    assert output(server.keys()).notify(MESSAGE, [0, 2]).keys() == {0, 2}
    server.answers["DATA"] = "451 Later"
    failed = output(server.keys()).notify(MESSAGE, [0, 1])
    assert {each: type(failed[each]) for each in failed} == {0: Refused, 1: Unavailable}
    assert [mail.recipients for mail in server.mails] == [[BEN]]


@pytest.mark.parametrize("answer", ["421 Closing", "221-" + "x" * 9000], ids=["error", "broken"])
def test_a_failure_after_acceptance_is_no_failure(server, answer):
    server.answers["QUIT"] = answer
    assert output(server.keys()).notify(MESSAGE, [0]) == {}
    assert len(server.mails) == 1


def test_an_outage_ends(server):
    email = output(server.keys())
    server.stop()
    (error,) = email.notify(MESSAGE, [0]).values()
    server.start()
    assert type(error) is Unavailable and "the connection was refused" in str(error)
    assert email.notify(MESSAGE, [0]) == {}


def test_the_wrong_scheme_is_explained(server):
    _, text = failure(server.keys(), server=server.url.replace("smtp", "smtps"))
    assert "needs smtp:// or smtps://" in text


@contextmanager
def greeting(text, times=1):
    """Yields the URL of a server that sends `text`, and then waits until its client leaves."""

    def serve():
        with suppress(OSError), listener.accept()[0] as link:
            link.sendall(text * times)
            link.recv(1 if times else 0)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield f"smtp://127.0.0.1:{listener.getsockname()[1]}"


@pytest.mark.parametrize(
    ("text", "times", "kind", "cause"),
    [
        (b"220-more\r\n", 100_000, Unavailable, "its answer does not end"),
        (b"", 0, Unavailable, "it closed the connection"),
        (b"HTTP/1.1 400 Bad Request\r\n", 1, Unavailable, "does not answer in SMTP"),
        (b"421 Too busy\r\n", 1, Unavailable, "cannot accept the connection now (421 Too busy)"),
        (b"554 Go \xff away\r\n", 1, Refused, "refused the connection (554 Go"),
    ],
)
def test_a_server_that_does_not_greet(text, times, kind, cause):
    with greeting(text, times) as url:
        found, explained = failure({"server": url})
    assert found is kind and cause in explained


def test_a_silent_server_is_given_up(monkeypatch):
    monkeypatch.setattr(smtp, "TIMEOUT_SECONDS", 0.05)
    with greeting(b"") as url:
        assert "did not answer in time" in failure({"server": url})[1]


def test_a_slow_answer_is_limited_as_a_whole(monkeypatch):
    class Clock:
        monotonic = iter(range(1000)).__next__  # Each byte takes a second.

    monkeypatch.setattr(smtp, "time", Clock)
    with greeting(b"220-more\r\n", 50) as url:
        assert "did not answer in time" in failure({"server": url})[1]


def with_files(folder, **sizes):
    for suffix, size in sizes.items():
        (folder / f"gas_2026-03.{suffix}").write_bytes((b"\n.\r\xff" * size)[:size])
    return MESSAGE._replace(attachments=tuple(folder / f"gas_2026-03.{each}" for each in sizes))


def test_files_arrive_unchanged(server, tmp_path):
    message = with_files(tmp_path, pdf=900, xlsx=10, csv=50)
    assert output(server.keys()).notify(message, [0]) == {}
    (mail,) = server.mails
    assert mail.attachments == {path.name: path.read_bytes() for path in message.attachments}
    assert next(mail.message.iter_attachments()).get_content_type() == "application/pdf"
    assert mail.body == MESSAGE.body + "\n"


def test_the_reader_is_told_of_each_file_that_is_left_out(server, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(attachments, "MAX_BYTES", 100)
    message = with_files(tmp_path, pdf=60, xlsx=41, csv=1, link=1, txt=40)
    for path in message.attachments[2:4]:
        path.unlink()
    message.attachments[3].symlink_to(message.attachments[0])
    assert output(server.keys()).notify(message, [0]) == {}
    (mail,) = server.mails
    assert list(mail.attachments) == ["gas_2026-03.pdf", "gas_2026-03.txt"]
    for text in (mail.body, caplog.text):
        assert "gas_2026-03.xlsx is not attached, because one message can carry only" in text
        assert "gas_2026-03.csv is not attached, because it was no longer in its folder" in text
        assert "gas_2026-03.link is not attached, because something else" in text


def test_files_that_are_too_large_for_the_server_block_nothing(tmp_path):
    with MailServer(tmp_path, tls=None, password=None, data_size_limit=2000) as server:
        server.answers[BEN] = "550 No such user"
        assert output(server.keys()).notify(with_files(tmp_path, pdf=3000), [0, 1]).keys() == {1}
    (mail,) = server.mails
    assert not mail.attachments
    assert "gas_2026-03.pdf is not attached, because the mail server refused" in mail.body


def test_a_folder_that_hangs_delays_only_its_statement(server, tmp_path, monkeypatch):
    message, email, answers = with_files(tmp_path, pdf=5), output(server.keys()), threading.Event()
    calls = []
    with monkeypatch.context() as patch:
        patch.setattr(attachments, "TIMEOUT_SECONDS", 0.01)
        patch.setattr(attachments, "_read", lambda *_: (calls.append(1), answers.wait(60)))
        for _ in range(2):
            with pytest.raises(Unavailable, match="does not answer"):
                email.notify(message, [0])
    assert email.notify(MESSAGE, [0]) == {}
    assert email.notify(with_files(server.certificate.parent, csv=5), [0]) == {}
    answers.set()
    email._reader._threads[tmp_path].join()
    assert email.notify(message, [0]) == {}
    assert (len(calls), [len(mail.attachments) for mail in server.mails]) == (1, [0, 1, 1])


def config(**changes):
    keys = {key: value for key, value in (KEYS | changes).items() if value is not None}
    return CONFIG + "".join(f"{key} = {value!r}\n" for key, value in keys.items())


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("smtp://mail.example.com", "smtp://mail.example.com:587"),
        (" SMTPS://mail.example.com/ ", "smtps://mail.example.com:465"),
        ("smtp://localhost", "smtp://localhost:25"),
        ("smtp://[::1]:2525", "smtp://[::1]:2525"),
    ],
)
def test_default_ports(typed, meant):
    assert str(parsed(config(server=typed)).outputs["oncall"].options.server) == meant


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"server": "mail.example.com"}, 'server: write it like "smtp://'),
        ({"server": "smtp://mail..example.com"}, "server: write it like"),
        ({"server": "smtp://mail.example.com:0"}, "server: write it like"),
        ({"server": f"smtp://a:{PASSWORD}@example.com"}, "server: write only the host"),
        ({"server": "smtp://mail.example.com:465"}, "server: port 465"),
        ({"server": "smtps://mail.example.com:587"}, "server: port 587"),
        ({"password": PASSWORD}, "password: has no effect without username"),
        ({"username": "north", "password": ""}, "username: needs a password"),
        ({"from": None}, "from: missing"),
        ({"from": "north"}, "from: write an address"),
        ({"to": []}, "to: is empty"),
        ({"to": [ANNA, 5]}, "to[1]: write an address"),
        ({"to": f"{ANNA}, Ben <{BEN}>"}, "to: write one address in each"),
        ({"to": "anna@straße.example"}, "to: an address must be in ASCII"),
        ({"to": [f"a{n}@example.com" for n in range(101)]}, "to: over the limit of 100"),
        ({"to": [ANNA, "Anna <Anna@example.com>"]}, "to: has Anna@example.com twice"),
    ],
)
def test_a_wrong_key_is_named(changes, message):
    (found,) = refusal(config(**changes)).splitlines()
    assert f"outputs.oncall.{message}" in found and PASSWORD not in found


@pytest.mark.slow
def test_reading_the_configuration_loads_no_mail_library():
    code = (
        "import sys, pathlib; from historian.config.load import parse_config;"
        "assert parse_config(sys.argv[1], pathlib.Path()).outputs;"
        "assert not {'smtplib', 'ssl', 'email.policy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, config()], check=True)
