# Stand-ins for the public images, for tests only. scripts/base-images.sh supplies settings/.
FROM setrelay-stand-in:base AS configured
COPY settings /

# The public Python image comes with its headers.
FROM configured AS build
RUN apt-get update -qq && apt-get install -y -qq --no-install-recommends libpython3-dev

FROM configured AS servers
RUN mkdir /etc/postgresql-common \
    && echo 'create_main_cluster = false' > /etc/postgresql-common/createcluster.conf \
    && apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq \
    --no-install-recommends -o Dpkg::Options::=--force-confold postgresql nginx-light

FROM servers AS postgres
RUN install -d -o postgres -g postgres -m 700 /var/lib/postgresql/data
COPY postgres.sh /
USER postgres
STOPSIGNAL SIGINT
CMD ["bash", "/postgres.sh"]

FROM servers AS nginx
CMD ["nginx", "-g", "daemon off;"]
