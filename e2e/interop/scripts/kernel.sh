#!/bin/sh
# Unpacks Debian's kernel for virtual machines, and the modules of its network card and of SCTP.
set -eu
helpers="$(dirname "$0")/../../support/build-peer.sh"
. "$helpers"
begin linux-kernel

fetch_lists deb
package=$(private apt-cache -q=0 depends linux-image-cloud-amd64 | sed -n 's/^ *Depends: //p' | head -n 1)
private apt-get download "$package"
dpkg-deb --extract linux-image-*.deb root

cp root/boot/vmlinuz-* out/vmlinuz
mkdir out/modules
# In the order of loading. One that has no file is part of the kernel.
for name in virtio_ring virtio virtio_pci_legacy_dev virtio_pci_modern_dev virtio_pci failover \
  net_failover virtio_net crc32c_generic libcrc32c udp_tunnel ip6_udp_tunnel sctp; do
  file=$(find root -name "$name.ko")
  [ -n "$file" ] || continue
  cp "$file" out/modules/
  echo "$name.ko" >>out/modules/order
done
[ -f out/modules/sctp.ko ] || { echo "$package has no sctp.ko" >&2; exit 1; }
finish
