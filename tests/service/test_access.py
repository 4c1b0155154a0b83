"""TLS, client certificates and passwords, against Mosquitto."""

import ssl
import subprocess

import pytest

import admitd
from admitd.bus.errors import BusError
from admitd.bus.link import connect
from admitd.config import Mqtt
from admitd.config.addresses import BrokerAddress
from tests.support.brokers import Mosquitto
from tests.support.load import FAR
from tests.support.needs import program
from tests.support.processes import admitd as run
from tests.support.waiting import free_port

SECRET = "s3cret-\N{SNOWMAN}-word"


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    directory = tmp_path_factory.mktemp("keys")

    def issue(name, *options):
        command = [program("openssl"), "req", "-x509", "-nodes", "-subj", f"/CN={name}", "-newkey", "ec"]
        command += ["-pkeyopt", "ec_paramgen_curve:P-256", "-keyout", f"{name}.key", "-out", f"{name}.pem"]
        subprocess.run([*command, *options], cwd=directory, check=True, capture_output=True)

    for authority in ("ca", "stranger"):
        issue(authority, "-addext", "keyUsage=keyCertSign")
    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    issue("broker", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    issue("client", *signed)
    return directory


@pytest.fixture
def tls_broker(keys):
    files = [f"cafile {keys}/ca.pem", f"certfile {keys}/broker.pem", f"keyfile {keys}/broker.key"]
    with Mosquitto(*files, "require_certificate true") as broker:
        yield broker


@pytest.fixture
def locked_broker(tmp_path):
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", tmp_path / "users", "ada", SECRET], check=True)
    with Mosquitto(f"password_file {tmp_path / 'users'}", anonymous=False) as broker:
        yield broker


def certificates(keys):
    return {"ca_file": f"{keys}/ca.pem", "cert_file": f"{keys}/client.pem", "key_file": f"{keys}/client.key"}


def variables(settings):
    return {f"ADMITD_MQTT_{name.upper()}": value for name, value in settings.items() if value}


async def test_tls_with_client_certificates_carries_a_large_batch(launch, tls_broker, keys):
    url = f"mqtts://127.0.0.1:{tls_broker.port}"
    launch("--broker", url, env=variables(certificates(keys)))
    async with admitd.Client(url, **certificates(keys)) as client:
        for size in (1, 20_000, 1):
            jobs = [admitd.Job(number, 1, due_in=FAR) for number in range(size)]
            assert len((await client.submit("R", jobs, dry_run=True)).accepted) == size


@pytest.mark.parametrize("flaw", ["authority", "host name", "no client certificate"])
def test_tls_that_does_not_verify_never_comes_online(launch, tls_broker, keys, flaw):
    settings = certificates(keys)
    if flaw == "authority":
        settings["ca_file"] = f"{keys}/stranger.pem"
    elif flaw == "no client certificate":
        settings["cert_file"] = settings["key_file"] = None
    host = "localhost" if flaw == "host name" else "127.0.0.1"
    daemon = launch("--broker", f"mqtts://{host}:{tls_broker.port}", env=variables(settings), wait=False)
    cause = daemon.wait_for_log("no connection")["cause"]
    assert flaw == "no client certificate" or "certificate verify failed" in cause
    assert not daemon.logged("online")


async def test_a_password_file_is_read_for_each_attempt_and_never_logged(launch, locked_broker, tmp_path):
    password = tmp_path / "password"
    password.write_text(f"not-{SECRET}\n")
    settings = variables({"username": "ada", "password_file": str(password)}) | {"ADMITD_LOG_LEVEL": "debug"}
    daemon = launch("--broker", locked_broker.url, env=settings, wait=False)
    assert "Not authorized" in daemon.wait_for_log("no connection")["cause"]
    password.write_text(f"{SECRET}\n")
    daemon.wait_for_log("online")
    async with admitd.Client(locked_broker.url, username="ada", password=SECRET) as client:
        assert (await client.query("R")).count == 0
    assert "s3cret" not in daemon.log()


async def test_a_wrong_password_is_a_login_error(locked_broker):
    async with admitd.Client(locked_broker.url, username="ada", password="wrong") as client:
        with pytest.raises(admitd.LoginError):
            await client.query("R")


def test_passwords_in_addresses_are_never_shown(launch, locked_broker, tmp_path):
    daemon = launch("--broker", locked_broker.url.replace("//", f"//ada:{SECRET}@"))
    standby = launch(
        "--broker", locked_broker.url, "--state", f"postgresql://ada:{SECRET}@127.0.0.1:1/x", wait=False
    )
    standby.wait_for_log("standing by")
    mistyped = run("serve", "--broker", f"mqtt://ada:{SECRET}@127.0.0.1:port", cwd=tmp_path, status=2)
    assert "s3cret" not in daemon.log() + standby.log() + mistyped.stderr


async def test_secure_websockets(launch, keys, cleanup):
    port = free_port()
    files = [f"cafile {keys}/ca.pem", f"certfile {keys}/broker.pem", f"keyfile {keys}/broker.key"]
    listener = [f"listener {port} 127.0.0.1", "socket_domain ipv4", "protocol websockets"]
    cleanup.enter_context(Mosquitto(*listener, *files))
    url, trust = f"wss://127.0.0.1:{port}/mqtt", {"ca_file": f"{keys}/ca.pem"}
    daemon = launch("--broker", f"{url}?token=s3cret", env=variables(trust))
    async with admitd.Client(url, **trust) as client:
        jobs = [admitd.Job(number, 1, due_in=FAR) for number in range(100)]
        assert len((await client.submit("R", jobs)).accepted) == len(jobs)
    assert [entry["broker"] for entry in daemon.logged("online")] == [url]


async def test_an_authority_that_strict_checks_refuse_gets_its_cure(keys, tls_broker, monkeypatch, tmp_path):
    def as_python_3_13(create=ssl.create_default_context, **options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    async def connect_trusting(*extensions):
        command = ["openssl", "req", "-x509", "-subj", "/CN=ca", "-key", keys / "ca.key", *extensions]
        subprocess.run([*command, "-out", tmp_path / "ca.pem"], check=True)
        mqtt = Mqtt(**certificates(keys) | {"ca_file": f"{tmp_path}/ca.pem"})
        async with connect(BrokerAddress("127.0.0.1", tls_broker.port, tls=True), mqtt):
            pass

    monkeypatch.setattr(ssl, "create_default_context", as_python_3_13)
    with pytest.raises(BusError, match="-addext keyUsage=critical,keyCertSign"):
        await connect_trusting()
    await connect_trusting("-addext", "keyUsage=critical,keyCertSign")
