"""Connecting to MySQL or MariaDB: the URL, the option file, the variable and TLS."""

import socket
from urllib.parse import quote

import pytest
import trustme

from benchmarks.rigs.mariadb import NO_FLUSHING, find_server, running_mariadb
from benchmarks.rigs.postgres import PASSWORD
from party_client.sources.tables.mysql.option_file import client_options
from setrelay.errors import InputError
from tests.support.processes import need
from tests.support.sources import items_of, open_table

pytestmark = pytest.mark.usefixtures("option_file")

ODD = "ö€ #'\\@/"
IS_ENCRYPTED = """
CREATE VIEW t AS SELECT variable_value <> '' AS tls FROM {}_schema.session_status
WHERE variable_name = 'ssl_cipher'
"""


def read(url):
    return items_of(open_table(url, "t", print))


@pytest.fixture
def name(maria):
    """A database, and a user of the same name whose password is ODD."""
    name = maria.url.rpartition("/")[2]
    maria.sql(
        f"CREATE USER {name} IDENTIFIED BY '{ODD.replace(chr(39), chr(39) * 2)}';"
        f"CREATE VIEW t AS SELECT 1 AS n; GRANT SELECT ON t TO {name}"
    )
    return name


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """A server with a certificate for localhost alone, the URL of a database, and PEM files."""
    need(program := find_server(), "install MariaDB's server")
    folder, issuer = tmp_path_factory.mktemp("tls"), trustme.CA()
    issuer.cert_pem.write_to_path(folder / "ca")
    trustme.CA().cert_pem.write_to_path(folder / "stranger")
    for holder in ("localhost", "client"):
        issuer.issue_cert(holder).private_key_and_cert_chain_pem.write_to_path(folder / holder)
    files = {"ca": "ca", "cert": "localhost", "key": "localhost"}
    options = [f"--ssl-{option}={folder / file}" for option, file in files.items()]
    with running_mariadb(program, *NO_FLUSHING, *options) as server:
        schema = "information" if server.is_mariadb else "performance"
        server.sql(url := server.new_database(), IS_ENCRYPTED.format(schema))
        yield server, url, folder


def test_the_url_comes_before_the_file_and_the_file_before_the_variable(
    mariadb, name, option_file, monkeypatch
):
    place = f"127.0.0.1:{mariadb.port}/{name}"
    monkeypatch.setenv("MYSQL_PWD", ODD)
    assert read(f"mariadb://{name}@{place}") == [b'{"n":1}']
    option_file.write_text("[client]\npassword=wrong")
    with pytest.raises(InputError, match=r"Access denied.*\n.*MYSQL_PWD"):
        read(f"mysql://{name}@{place}")
    assert read(f"mysql://{name}:{quote(ODD, safe='')}@{place}") == [b'{"n":1}']


def test_the_file_can_give_all_but_the_database(mariadb, name, option_file):
    login = f'[client]\nuser = {name}\npassword = "{ODD}" # mine\n'
    for place in (f"socket={mariadb.socket}", f"host=127.0.0.1\nport={mariadb.port}"):
        option_file.write_text(login + place)
        assert read(f"mysql:///{name}") == [b'{"n":1}']
    option_file.write_text(login)
    assert read(f"mysql:///{name}?socket={mariadb.socket}") == [b'{"n":1}']


def test_the_syntax_of_an_option_file(option_file, tmp_path):
    (tmp_path / "more.cnf").write_text("[client-server]\nloose_ssl_ca=a\\sb\\\\c\\d")
    option_file.write_text(
        "[mysqld]\nuser=mysql\n[client]\n; host=a\n# host=b\nport=1\nport = 2 # last\nskip-ssl\n"
        f"compress\npassword='a#b'\n!includedir {tmp_path}/none\n!include {tmp_path}/more.cnf"
    )
    assert client_options(option_file) == {
        "port": "2",
        "ssl": "0",
        "compress": None,
        "password": "a#b",
        "ssl-ca": "a b\\c\\d",
    }


@pytest.mark.parametrize(
    ("query", "in_file", "words"),
    [
        ("ssl-mode=REQUIRED", "", "SSL is required"),
        ("", "ssl", "SSL is required"),
        ("sslmode=require", "", "not supported"),
        ("", "tls-version=TLSv1.3", "tls-version is not supported"),
        ("", "ssl-crl=revoked.pem", "ssl-crl is not supported"),
        ("ssl-mode=yes", "", "ssl-mode is not valid"),
        ("ssl=", "", "ssl is not valid"),
        ("ssl-mode=VERIFY_CA", "", "names no CA"),
        ("ssl-mode=DISABLED", "ssl-ca=ca.pem", "turns TLS off"),
        ("ssl-ca=absent.pem", "", "cannot load absent.pem"),
        ("ssl-key=key.pem", "", "no certificate"),
        ("connect_timeout=soon", "", "connect-timeout is not valid"),
    ],
)
def test_what_cannot_be_honoured_is_refused(maria, option_file, query, in_file, words):
    option_file.write_text(f"[client]\n{in_file}")
    with pytest.raises(InputError, match=words):
        read(f"{maria.url}?{query}")


@pytest.mark.parametrize(
    ("host", "query", "outcome"),
    [
        ("127.0.0.1", "", 1),
        ("127.0.0.1", "ssl-mode=disabled", 0),
        ("127.0.0.1", "ssl_mode=REQUIRED", 1),
        ("127.0.0.1", "ssl-ca={}/ca", 1),
        ("127.0.0.1", "ssl-mode=REQUIRED&ssl-ca={}/stranger", "verify failed"),
        ("127.0.0.1", "ssl-mode=VERIFY_IDENTITY&ssl-ca={}/ca", "mismatch"),
        ("127.0.0.1", "ssl-verify-server-cert=1&ssl-ca={}/ca", "mismatch"),
        ("localhost", "ssl-mode=VERIFY_IDENTITY&ssl-ca={}/ca", 1),
        ("localhost", "ssl-mode=VERIFY_IDENTITY", "verify failed"),
    ],
)
def test_tls_is_as_strict_as_was_asked(secured, host, query, outcome):
    _, url, folder = secured
    url = f"{url.replace('127.0.0.1', host)}?{query.format(folder)}"
    if isinstance(outcome, str):
        with pytest.raises(InputError, match=outcome):
            read(url)
    else:
        assert read(url) == [b'{"tls":%d}' % outcome]


def test_a_client_certificate(secured):
    server, url, folder = secured
    server.sql(url, f"CREATE USER holder IDENTIFIED BY '{PASSWORD}' REQUIRE X509")
    server.sql(url, "GRANT SELECT ON t TO holder")
    url = url.replace("setrelay:", "holder:")
    assert read(f"{url}?ssl-cert={folder}/client&ssl-key={folder}/client") == [b'{"tls":1}']
    with pytest.raises(InputError, match="Access denied"):
        read(url)


def test_a_silent_server_is_given_up_on():
    with (
        socket.create_server(("127.0.0.1", 0)) as silent,
        pytest.raises(InputError, match="timed out"),
    ):
        read(f"mysql://127.0.0.1:{silent.getsockname()[1]}/shop?connect-timeout=1")


@pytest.mark.slow
def test_a_query_may_take_longer_than_connecting(maria):
    maria.sql("CREATE VIEW t AS SELECT SLEEP(1.2) AS n")
    assert read(f"{maria.url}?connect-timeout=1") == [b'{"n":0}']


@pytest.mark.parametrize(
    "rest",
    ["me:sesame", "me:sesame/shop", "me:sesame@db", "me:1/?sesame=1@db/shop", "db/shop?sesame"],
)
def test_a_malformed_url_is_not_shown(rest):
    with pytest.raises(InputError, match="a MySQL URL") as caught:
        open_table(f"mysql://{rest}", "t", print)
    assert "sesame" not in str(caught.value)
