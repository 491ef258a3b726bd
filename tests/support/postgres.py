"""A PostgreSQL server for tests: cheap to log in to, and with databases that are used again."""

import base64
import hashlib
import hmac

import psycopg

from benchmarks.rigs.postgres import PASSWORD, Postgres
from party_client.sources.tables.postgres import engine

# Its last result says whether anything is left that dropping the schemas does not remove.
_EMPTY = """
SELECT pg_terminate_backend(pid) FROM pg_stat_activity
WHERE datname = current_database() AND pid <> pg_backend_pid();
DO $$ DECLARE name text; BEGIN
    EXECUTE format('ALTER DATABASE %I RESET ALL', current_database());
    FOR name IN SELECT nspname FROM pg_namespace WHERE nspname !~ '^(pg_|information_schema$)' LOOP
        EXECUTE format('DROP SCHEMA %I CASCADE', name);
    END LOOP;
END $$;
CREATE SCHEMA public;
GRANT USAGE ON SCHEMA public TO PUBLIC;
SELECT EXISTS (
    SELECT FROM pg_depend WHERE objid >= 16384
    UNION ALL SELECT FROM pg_database WHERE datname = current_database() AND datacl IS NOT NULL
    UNION ALL SELECT FROM pg_default_acl
    UNION ALL SELECT FROM pg_largeobject_metadata
    UNION ALL SELECT FROM pg_publication
    UNION ALL SELECT FROM pg_replication_slots WHERE database = current_database()
)
"""


class RecyclingPostgres(Postgres):
    """Empties the databases of earlier tests for later ones, which is quicker than making them."""

    def __init__(self, programs, folder):
        super().__init__(programs, folder)
        self._lent, self._returned = [], []

    def make_quick(self):
        url = self.new_database()
        # Tests crash the server, never the machine, so nothing has to reach the disk.
        self.sql(url, "ALTER SYSTEM SET fsync = off")
        self.sql(url, f"ALTER ROLE setrelay PASSWORD '{_quick_verifier()}'")
        self.sql(url, "SELECT pg_reload_conf()")

    def new_database(self):
        # Emptying waits until now, when no process of the earlier test can write any more.
        while self._returned:
            if self._empty(url := self._returned.pop()):
                break
        else:
            url = super().new_database()
        self._lent.append(url)
        return url

    def take_back_databases(self):
        self._returned += self._lent
        self._lent.clear()

    def _empty(self, url):
        """Returns whether the database is as good as new."""
        try:
            return self.sql(url, _EMPTY).endswith("f\n")
        except psycopg.Error:  # the test dropped it, or made it read-only
            return False


def session_on(url, writing=False):
    """One transaction of the product's, with no source around it."""
    return engine.Postgres(url, print).begin("the test's tables", writing=writing)


def loopback_server(postgres, url):
    """SQL that makes a database its own foreign server, `loopback`."""
    return f"""
        CREATE EXTENSION postgres_fdw; CREATE SERVER loopback FOREIGN DATA WRAPPER postgres_fdw
        OPTIONS (host '127.0.0.1', port '{postgres.port}', dbname '{url.rpartition("/")[2]}');
        CREATE USER MAPPING FOR setrelay SERVER loopback
        OPTIONS (user 'setrelay', password '{PASSWORD}');
    """


def _quick_verifier():
    """The password as SCRAM stores it, with one round of hashing in place of 4,096."""
    salted = hashlib.pbkdf2_hmac("sha256", PASSWORD.encode(), b"salt", 1)
    client, server = (hmac.digest(salted, key, "sha256") for key in (b"Client Key", b"Server Key"))
    parts = (b"salt", hashlib.sha256(client).digest(), server)
    return "SCRAM-SHA-256$1:{}${}:{}".format(*(base64.b64encode(part).decode() for part in parts))
