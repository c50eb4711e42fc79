#!/bin/sh
# Builds wolfSSL's example client and server, with DTLS 1.3 and Connection IDs, from Debian's
# source package. Needs apt, dpkg-dev, cmake and a C compiler, but not root.
set -eu

target="${SEALANE_PEER_CACHE:-$HOME/.cache/sealane}/wolfssl"
if [ -x "$target/client" ] && [ -x "$target/server" ]; then
  echo "wolfSSL is already built in $target"
  exit 0
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$work/sources" "$work/lists/partial" "$work/cache/archives/partial"

# A private apt directory, with a deb-src copy of the entries that serve Debian's "main".
for file in /etc/apt/sources.list /etc/apt/sources.list.d/*.list; do
  [ -f "$file" ] || continue
  sed -n 's/^deb \(.*debian.* main.*\)/deb-src \1/p' "$file"
done >"$work/sources.list"
for file in /etc/apt/sources.list.d/*.sources; do
  [ -f "$file" ] || continue
  grep -q debian-archive-keyring "$file" || continue
  sed 's/^Types:.*/Types: deb-src/' "$file" >"$work/sources/$(basename "$file")"
done

private_apt() {
  apt-get -qq \
    -o Dir::Etc::SourceList="$work/sources.list" \
    -o Dir::Etc::SourceParts="$work/sources" \
    -o Dir::State::Lists="$work/lists" \
    -o Dir::Cache="$work/cache" \
    "$@"
}

cd "$work"
private_apt update
private_apt source wolfssl >/dev/null

# The source is built as it is, with two flags:
# - wolfSSL 5.5.4 takes BIG_ENDIAN to describe the machine, but glibc defines it on all of them
#   unless asked for POSIX alone. It would then read the block counter of the ChaCha20 record number
#   mask as big-endian, against RFC 9147 §4.2.3, RFC 8439 §2.3 and its own comment.
# - It takes a ClientHello only in one datagram, and one with an ML-KEM share needs a larger MTU.
cmake -S wolfssl-*/ -B build --log-level=WARNING \
  -DBUILD_SHARED_LIBS=no -DWOLFSSL_CRYPT_TESTS=no -DWOLFSSL_BUILD_OUT_OF_TREE=yes \
  -DWOLFSSL_DTLS=yes -DWOLFSSL_DTLS13=yes -DWOLFSSL_DTLS_CID=yes \
  -DWOLFSSL_CURVE25519=yes -DWOLFSSL_ED25519=yes \
  -DCMAKE_C_FLAGS='-w -D_XOPEN_SOURCE=600 -DWOLFSSL_MAX_MTU=1600' >/dev/null
cmake --build build --parallel 2 --target client server >/dev/null

# The examples refuse to start unless they find their own certs folder.
mkdir -p "$target"
cp -R wolfssl-*/certs "$target/"
cp build/examples/client/client build/examples/server/server "$target/"
echo "wolfSSL is built in $target"
