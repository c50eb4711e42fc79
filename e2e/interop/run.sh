#!/bin/sh
# Builds the guest if need be, and runs the tests in a network namespace of their own. Arguments go
# to vitest. Where something is missing, the tests skip, or under CI fail, with the reason.
set -eu
cd "$(dirname "$0")"
packages='build-essential busybox-static iproute2 libsctp-dev libssl-dev qemu-system-x86'
isolated='unshare --net'
[ "$(id -u)" = 0 ] || isolated='unshare --net --map-root-user'
PATH="$PWD/../../node_modules/.bin:$PATH:/usr/sbin:/sbin"

obstacle() {
  absent=''
  for package in $packages; do
    status=$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) || true
    [ "$status" = installed ] || absent="$absent $package"
  done
  if [ -n "$absent" ]; then
    echo "install the Debian packages$absent"
  elif [ "$(uname -m)" != x86_64 ]; then
    echo 'use an x86-64 machine'
  elif ! $isolated ip tuntap add mode tap 2>/dev/null; then
    echo 'run as a user who may make a network namespace and open /dev/net/tun'
  elif [ -d /proc/net/sctp ]; then
    echo "unload this machine's own SCTP, which would abort the associations: rmmod sctp"
  fi
}

SEALANE_GUEST_OBSTACLE=$(obstacle)
export SEALANE_GUEST_OBSTACLE
if [ -n "$SEALANE_GUEST_OBSTACLE" ]; then
  echo "the Linux guest cannot run: $SEALANE_GUEST_OBSTACLE" >&2
  exec vitest run "$@"
fi
sh scripts/guest.sh
exec $isolated vitest run "$@"
