# As much of the public PostgreSQL image's start-up as docker-compose.yml relies on.
set -euo pipefail
PATH=$(echo /usr/lib/postgresql/*/bin):$PATH
export PGDATA=/var/lib/postgresql/data

if [ ! -e $PGDATA/PG_VERSION ]; then
    initdb --no-sync --encoding UTF8 --username "$POSTGRES_USER" \
        --pwfile <(echo "${POSTGRES_PASSWORD:?}")
    echo 'host all all all scram-sha-256' >>$PGDATA/pg_hba.conf
    echo "CREATE DATABASE $POSTGRES_USER" | postgres --single postgres
fi
exec postgres -c 'listen_addresses=*'
