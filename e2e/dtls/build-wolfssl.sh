#!/bin/sh
# Builds wolfSSL's example client and server, with DTLS 1.3 and Connection IDs, from Debian's
# source package. Needs apt, dpkg-dev, cmake and a C compiler, but not root.
set -eu
helpers="$(dirname "$0")/../support/build-peer.sh"
. "$helpers"
begin wolfssl

fetch_lists deb-src
private apt-get source wolfssl >/dev/null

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
cp -R wolfssl-*/certs build/examples/client/client build/examples/server/server out/
finish
