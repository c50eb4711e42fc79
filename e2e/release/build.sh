#!/bin/sh
# build.sh COMMIT: builds that commit of this repository, with its own lock file and its own addon,
# and prints the folder that holds it.
set -eu
helpers="$(cd "$(dirname "$0")" && pwd)/../support/build-peer.sh"
. "$helpers"

commit=$(git -C "$here" rev-parse --verify --short=12 "$1^{commit}")
echo "$cache/release-$commit"
begin "release-$commit"

git -C "$(git -C "$here" rev-parse --show-toplevel)" archive --output="$work/source.tar" "$commit"
cd out
tar -xf ../source.tar
# Installing this checkout has filled npm's cache, so only what has changed since is fetched.
flags='--prefer-offline --ignore-scripts --no-audit --no-fund --loglevel=error'
npm ci $flags --include=dev >&2
node scripts/prepare.js >&2
npm prune $flags --omit=dev >&2
cd ..
finish
