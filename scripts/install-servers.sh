#!/usr/bin/env bash
# Installs what the server tests need, where it is missing: Debian's PostgreSQL, Redis, MariaDB and SQLite, conda-forge's
# MongoDB and MySQL, and the database libraries. The tests start servers of their own.
set -euo pipefail
cd "$(dirname "$0")/../test/servers"

missing=()
command -v initdb > /dev/null || compgen -G '/usr/lib/postgresql/*/bin/initdb' > /dev/null || missing+=(postgresql)
command -v redis-server > /dev/null || missing+=(redis-server)
command -v mariadbd > /dev/null || [ -x /usr/sbin/mariadbd ] || missing+=(mariadb-server-core)
echo '#include <sqlite3.h>' | cc -E - > /dev/null 2>&1 || missing+=(libsqlite3-dev)
if [ ${#missing[@]} -gt 0 ]; then
  if ! command -v apt-get > /dev/null; then
    echo "Install ${missing[*]}, and put their programs on PATH." >&2
    exit 1
  fi
  sudo=$([ "$(id -u)" = 0 ] || echo sudo)
  $sudo apt-get update -qq
  $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "${missing[@]}" > /dev/null
fi

# from_conda_forge PROGRAM PACKAGE FOLDER
from_conda_forge () {
  # MariaDB installs a mysqld too.
  if [ -x "$3/bin/$1" ] || { command -v "$1" > /dev/null && ! "$1" --version | grep -q MariaDB; }; then return; fi
  if ! command -v micromamba > /dev/null; then
    echo "Put $1 on PATH, or install micromamba, with which this script gets it from conda-forge." >&2
    exit 1
  fi
  micromamba create --yes --quiet --prefix "$PWD/$3" --channel conda-forge "$2"
}
from_conda_forge mongod mongodb .mongodb
from_conda_forge mysqld mysql-server .mysql

# The packages' install scripts would download binaries. The SQLite drivers compile their own, and Prisma needs none.
install () {
  npm ci --ignore-scripts "$@"
  for schema in prisma/*.prisma; do
    [ -f "$schema" ] || continue
    CHECKPOINT_DISABLE=1 PRISMA_SCHEMA_ENGINE_BINARY=$(type -P false) PRISMA_QUERY_ENGINE_LIBRARY=$(type -P false) \
      npx prisma generate --schema "$schema"
  done
}

if [ ! node_modules/.installed -nt package-lock.json ]; then
  install
  JOBS=max npm_config_build_from_source=true npm_config_sqlite=/usr npm rebuild better-sqlite3 sqlite3
  touch node_modules/.installed
fi

# Their peers, such as pg, come from the folder above.
for versions in previous next; do
  [ $versions/node_modules/.installed -nt $versions/package-lock.json ] || (cd $versions; install --legacy-peer-deps; touch node_modules/.installed)
done
