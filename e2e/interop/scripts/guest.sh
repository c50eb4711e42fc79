#!/bin/sh
# Builds what is missing of the guest: its kernel, and a RAM disk with static programs.
set -eu
helpers="$(dirname "$0")/../../support/build-peer.sh"
. "$helpers"
sh "$here/kernel.sh"
sh "$here/openssl.sh"
kernel="$cache/linux-kernel"
openssl="$cache/openssl-sctp"
begin linux-guest "$here"/../guest/* "$kernel/stamp" "$kernel/vmlinuz" "$openssl/stamp"

mkdir -p root/bin root/dev root/proc root/tmp
# The linker warns of name look-ups in a static program, of which the guest makes none.
cc -O1 -Wall -Werror -static -s -I "$openssl/include" -o root/bin/echo-peer "$here/../guest/echo.c" \
  "$openssl/libssl.a" "$openssl/libcrypto.a" -lsctp -pthread 2>cc.log || { cat cc.log >&2; exit 1; }
cp /bin/busybox "$openssl/openssl" root/bin/
install "$here/../guest/run-command" root/bin/
install "$here/../guest/init" root/
cp -R "$kernel/modules" root/

(cd root && find . | busybox cpio -o -H newc -R 0:0 2>/dev/null) >out/initramfs
cp "$kernel/vmlinuz" out/
finish
