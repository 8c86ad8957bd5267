#!/usr/bin/env bash
# Installs what the server tests need, where it is missing: Debian's PostgreSQL and Redis, conda-forge's MongoDB and MySQL,
# and the database libraries. The tests start servers of their own.
set -euo pipefail
cd "$(dirname "$0")/../test/servers"

missing=()
command -v initdb > /dev/null || compgen -G '/usr/lib/postgresql/*/bin/initdb' > /dev/null || missing+=(postgresql)
command -v redis-server > /dev/null || missing+=(redis-server)
if [ ${#missing[@]} -gt 0 ]; then
  if ! command -v apt-get > /dev/null; then
    echo "Install ${missing[*]}, and put initdb, postgres and redis-server on PATH." >&2
    exit 1
  fi
  sudo=$([ "$(id -u)" = 0 ] || echo sudo)
  $sudo apt-get update -qq
  $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "${missing[@]}" > /dev/null
fi

# from_conda_forge PROGRAM PACKAGE FOLDER
from_conda_forge () {
  if command -v "$1" > /dev/null || [ -x "$3/bin/$1" ]; then return; fi
  if ! command -v micromamba > /dev/null; then
    echo "Put $1 on PATH, or install micromamba, with which this script gets it from conda-forge." >&2
    exit 1
  fi
  micromamba create --yes --quiet --prefix "$PWD/$3" --channel conda-forge "$2"
}
from_conda_forge mongod mongodb .mongodb
from_conda_forge mysqld mysql-server .mysql

if [ ! node_modules/.prisma/client/index.js -nt package-lock.json ]; then
  # Their install scripts download binaries. better-sqlite3 compiles its own, and Prisma's client needs none.
  npm ci --ignore-scripts
  JOBS=max npm_config_build_from_source=true npm rebuild better-sqlite3
  for schema in prisma/mysql.prisma prisma/schema.prisma; do
    CHECKPOINT_DISABLE=1 PRISMA_SCHEMA_ENGINE_BINARY=$(type -P false) npx prisma generate --schema "$schema"
  done
fi
