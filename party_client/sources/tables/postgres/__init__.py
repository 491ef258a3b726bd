"""The engine for PostgreSQL, on psycopg."""
