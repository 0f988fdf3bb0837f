#!/bin/sh
# Writes a token each for you, your agents and Prometheus into tokens/, with the hashes that the daemon is given.
set -eu
cd "$(dirname "$0")"
# The directory keeps other users out. The files must be readable by the containers' own users.
mkdir -m 0700 tokens
umask 022

make_token() {
  token=fp_$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
  hash=$(printf %s "$token" | { sha256sum 2>/dev/null || shasum -a 256; } | cut -d ' ' -f 1)
  printf %s "$token" >"tokens/$1"
  key=FOREPACE_ACCESS__TOKENS__$(echo "$1" | tr '[:lower:]' '[:upper:]')
  printf '%s__SHA256=%s\n%s__ROLE=%s\n' "$key" "$hash" "$key" "$2" >>tokens/hashes.env
}

make_token operator operator
make_token agent agent
make_token prometheus reader
echo "Your token is in $PWD/tokens/operator"
