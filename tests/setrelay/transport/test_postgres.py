"""URLs and PG variables lead a table and a store where they lead psql."""

import asyncio
import shutil
import socket
from types import SimpleNamespace

import pytest
import trustme
from psycopg.conninfo import conninfo_to_dict

from benchmarks.rigs.postgres import PASSWORD
from relay_server.store import open_store
from setrelay.errors import InputError
from setrelay.transport.postgres import conninfo, public_name
from tests.support.marks import slow
from tests.support.processes import eventually, free_port
from tests.support.sources import add, open_table


def add_a_row(url):
    add(open_table(url, "setrelay_format", print), [b'{"version":1}'])


def start_a_store(url):
    async def work():
        await (await open_store(url)).close()

    asyncio.run(work())


@pytest.fixture(params=[add_a_row, start_a_store])
def site(request, postgres, database, tmp_path, monkeypatch):
    """`use` leaves a row in setrelay_format, in the schema that it is led to."""
    monkeypatch.setenv("HOME", str(tmp_path))
    postgres.sql(database, "CREATE SCHEMA tenant")
    if request.param is add_a_row:
        for schema in ("public", "tenant"):
            postgres.sql(database, f"CREATE TABLE {schema}.setrelay_format (version int)")
    name = database.rpartition("/")[2]
    (tmp_path / ".pg_service.conf").write_text(
        f"[shop]\nhost=127.0.0.1\nport={postgres.port}\ndbname={name}\nuser=setrelay\n"
        f"password={PASSWORD}\noptions=-csearch_path=tenant\n"
    )
    with socket.create_server(("127.0.0.1", 0)) as silent, monkeypatch.context() as patch:
        words = {
            "url": database,
            "user": f"postgresql://setrelay:{PASSWORD}@",
            "host": f"127.0.0.1:{postgres.port}",
            "port": postgres.port,
            "name": name,
            "folder": postgres.folder,
            "home": tmp_path,
            "password": PASSWORD,
            "silent": f"127.0.0.1:{silent.getsockname()[1]}",
            "closed": free_port(),
        }

        def fill(url, variables):
            for variable, value in variables.items():
                patch.setenv(variable, value.format(**words))
            return url.format(**words)

        yield SimpleNamespace(use=request.param, fill=fill, home=tmp_path)


@pytest.mark.parametrize(
    ("url", "variables"),
    [
        ("{url}", {"PGOPTIONS": "-csearch_path=tenant"}),
        ("{url}?options=-csearch_path%3Dtenant", {"PGOPTIONS": "-csearch_path=public"}),
        ("postgresql://", {"PGSERVICE": "shop"}),
        ("postgresql://?service=shop", {"PGHOST": "127.0.0.2,127.0.0.3", "PGPORT": "{closed}"}),
        ("{user}{host}/postgres?dbname={name}", {}),
        ("{url}?keepalives=1&keepalives_idle=5&channel_binding=prefer&gssencmode=disable", {}),
        slow("{user}{silent},{host}/{name}?connect_timeout=2", {}),
        ("{user}/{name}?host={folder}&port={port}&application_name=me@here", {}),
        ("postgresql://setrelay@{host}/{name}", {"PGPASSWORD": "{password}"}),
    ],
)
def test_it_writes_where_psql_reads(postgres, site, url, variables):
    url = site.fill(url, variables)
    site.use(url)
    assert postgres.psql(url, "SELECT count(*) FROM setrelay_format") == "1\n"


@pytest.mark.parametrize(
    "url", ["{url}?search_path=tenant", "{user}{host}?database={name}&search_path=tenant"]
)
def test_a_released_url_still_means_the_same(postgres, database, site, url):
    site.use(site.fill(url, {"PGOPTIONS": "-csearch_path=public"}))
    assert postgres.sql(database, "SELECT count(*) FROM tenant.setrelay_format") == "1\n"


def test_the_password_file(postgres, site):
    (site.home / ".pgpass").write_text(f"127.0.0.1:*:*:setrelay:{PASSWORD}\n")
    (site.home / ".pgpass").chmod(0o600)
    site.use(url := site.fill("postgresql://setrelay@{host}/{name}", {}))
    assert postgres.psql(url, "SELECT count(*) FROM setrelay_format") == "1\n"


@pytest.mark.parametrize(
    ("url", "variables", "words"),
    [
        ("{url}?service=typo", {}, 'definition of service "typo" not found'),
        ("{url}", {"PGSERVICE": "typo"}, 'definition of service "typo" not found'),
        ("{url}?serch_path=tenant", {}, "serch_path"),
        ("{url}?sslmode=sometimes", {}, "invalid sslmode value"),
        ("{url}?channel_binding=require", {}, "channel binding required"),
        ("{url}?gssencmode=require", {}, "GSSAPI encryption required"),
        ("{url}?connect_timeout=soon", {}, "connect_timeout"),
        ("{url}?target_session_attrs=standby", {}, "not in hot standby mode"),
        slow("{user}{silent}/{name}", {"PGCONNECT_TIMEOUT": "2"}, "timeout expired"),
        ("{user}127.0.0.1:{closed},{host}/none", {}, 'database "none" does not exist'),
    ],
)
def test_it_refuses_what_psql_refuses(postgres, site, url, variables, words):
    url = site.fill(url, variables)
    with pytest.raises(RuntimeError, match=words):
        postgres.psql(url, "SELECT 1")
    with pytest.raises(InputError, match=words) as caught:
        site.use(url)
    assert PASSWORD not in str(caught.value)
    assert "\\n" not in caught.value.cause


@pytest.fixture
def authority(postgres, database, tmp_path):
    """The file of the authority that vouches for the server, which speaks TLS meanwhile."""
    issuer, key = trustme.CA(), postgres.folder / "server.pem"
    issuer.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(key)
    key.chmod(0o600)
    shutil.chown(key, postgres.folder.owner())
    issuer.cert_pem.write_to_path(tmp_path / "ca.pem")

    def switch(state):
        for name, value in {"ssl_cert_file": key, "ssl_key_file": key, "ssl": state}.items():
            postgres.sql(database, f"ALTER SYSTEM SET {name} = '{value}'")
        postgres.sql(database, "SELECT pg_reload_conf()")
        eventually(lambda: postgres.sql(database, "SHOW ssl").strip() == state)

    switch("on")
    yield tmp_path / "ca.pem"
    switch("off")


def test_a_wrong_authority_is_named_and_the_right_one_is_trusted(authority, site):
    trustme.CA().cert_pem.write_to_path(site.home / "wrong.pem")
    with pytest.raises(InputError, match="certificate verify failed"):
        site.use(site.fill("{url}?sslmode=verify-full&sslrootcert={home}/wrong.pem", {}))
    variables = {"SSL_CERT_FILE": str(authority)}
    site.use(site.fill("{url}?sslrootcert=system&channel_binding=require", variables))


def test_a_silent_host_is_given_up_on_unless_the_user_says_otherwise(tmp_path, monkeypatch):
    monkeypatch.setenv("PGSERVICEFILE", str(tmp_path / "services"))
    (tmp_path / "services").write_text("[patient]\nconnect_timeout=60\n")
    for query, seconds in (("", "5"), ("?service=patient", "60")):
        found = conninfo_to_dict(conninfo(f"postgresql://127.0.0.1/{query}", 5))
        assert found["connect_timeout"] == seconds


@pytest.mark.parametrize(("folder", "host"), [(".", None), ("absent", "/tmp")])
def test_the_default_socket_folder(tmp_path, monkeypatch, folder, host):
    monkeypatch.delenv("PGHOST", raising=False)
    monkeypatch.setattr("setrelay.transport.postgres._SOCKET_FOLDER", tmp_path / folder)
    assert conninfo_to_dict(conninfo("postgresql:///shop", 5)).get("host") == host


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me:sesame",
        "postgresql://me:1/sesame@db/shop",
        "postgresql://me:1@sesame@db/shop",
        "postgresql://me:1/?sesame=1@db/shop",
        "postgresql://me:sesame%zz@db/shop",
        "postgresql://me:sesame%ff@db/shop",
        "postgresql://db?password=sesame@1",
        "postgresql://db:1?password=1@sesame",
        "postgresql://db/shop?password=1&sesame=1",
    ],
)
def test_no_piece_of_a_password_passes_for_something_else(url):
    with pytest.raises(InputError) as caught:
        public_name(url)
    assert "sesame" not in str(caught.value)


def test_a_name_tells_where_and_no_more():
    url = "postgres://me:se?same#@db:1/shop?sslpassword=sesame&dbname=other&password=sesame"
    assert public_name(url) == "postgresql://me@db:1/shop?dbname=other"
