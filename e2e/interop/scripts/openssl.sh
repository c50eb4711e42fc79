#!/bin/sh
# Builds a static openssl program and libraries with SCTP, which Debian's own lack.
set -eu
helpers="$(dirname "$0")/../../support/build-peer.sh"
. "$helpers"
begin openssl-sctp

fetch_lists deb-src
# Only the upstream tarball is needed, so a mirror may lack Debian's patches.
private apt-get source --download-only openssl >apt.log 2>&1 ||
  [ -f openssl_*.orig.tar.gz ] || { cat apt.log >&2; exit 1; }
tar xf openssl_*.orig.tar.gz --strip-components=1 --exclude='*/test/*' --exclude='*/fuzz/corpora'

perl Configure linux-x86_64 enable-sctp -O0 -w -static no-shared no-tests no-asm no-module \
  no-engine no-cmp no-cms no-ct no-ocsp no-srp no-ts no-comp no-idea no-mdc2 no-rc5 >/dev/null
quietly() {
  make -j "${SEALANE_BUILD_JOBS:-$(nproc)}" "$@" >make.log 2>&1 || { tail -n 30 make.log >&2; exit 1; }
}
quietly build_generated

# Two files of libcrypto know of SCTP. Debian's build of the other 800 saves minutes.
sctp_objects='crypto/bio/libcrypto-lib-bss_dgram.o crypto/bio/libcrypto-lib-bio_addr.o'
quietly $sctp_objects
cp /usr/lib/x86_64-linux-gnu/libcrypto.a .
ar r libcrypto.a $sctp_objects
quietly --assume-old=libcrypto.a EX_LIBS=-pthread apps/openssl

strip -o out/openssl apps/openssl
cp libssl.a libcrypto.a out/
mkdir -p out/include/openssl
cp include/openssl/*.h out/include/openssl/
finish
