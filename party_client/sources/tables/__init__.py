"""Tables in SQLite, PostgreSQL, MySQL or MariaDB, in which each row is an item."""
