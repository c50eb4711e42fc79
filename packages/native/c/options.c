// The socket options that UDP and raw IP have in common.
#include "socket.h"

// The kernel trims this to its limit.
enum { BUFFER_SIZE = 8 * 1024 * 1024 };

bool set_option(const Device *device, int level, int name, int value) {
  return setsockopt(device->descriptor, level, name, &value, sizeof value) == 0;
}

// Probing sets the don't-fragment bit, and ignores what ICMP claims of the path (RFC 8899 §4.5).
bool set_ip_options(const Device *device, bool wants_local_address) {
  if (device->family == AF_INET) {
    return set_option(device, IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_PROBE) &&
           set_option(device, IPPROTO_IP, IP_PKTINFO, wants_local_address);
  }
  return set_option(device, IPPROTO_IPV6, IPV6_MTU_DISCOVER, IPV6_PMTUDISC_PROBE) &&
         set_option(device, IPPROTO_IPV6, IPV6_RECVPKTINFO, wants_local_address);
}

void enlarge_buffers(const Device *device) {
  set_option(device, SOL_SOCKET, SO_RCVBUF, BUFFER_SIZE);
  set_option(device, SOL_SOCKET, SO_SNDBUF, BUFFER_SIZE);
}
