"""The engine for MySQL and MariaDB, on PyMySQL."""
