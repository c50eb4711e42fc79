// Opens UDP sockets.
#include <errno.h>
#include <unistd.h>

#include "socket.h"

// The kernel trims this to its limit.
enum { BUFFER_SIZE = 8 * 1024 * 1024 };

// A server learns which address each datagram came to. A client leaves its own to the kernel.
typedef enum { SERVER, CLIENT, CONNECTED } Mode;
static const char *const MODE_NAMES[] = {"server", "client", "connected"};

static bool set_option(const Device *device, int level, int name, int value) {
  return setsockopt(device->descriptor, level, name, &value, sizeof value) == 0;
}

// Probing sets the don't-fragment bit, and ignores what ICMP claims of the path (RFC 8899 §4.5).
static bool set_ip_options(const Device *device, bool wants_local_address) {
  if (device->family == AF_INET) {
    return set_option(device, IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_PROBE) &&
           set_option(device, IPPROTO_IP, IP_PKTINFO, wants_local_address);
  }
  return set_option(device, IPPROTO_IPV6, IPV6_V6ONLY, true) &&
         set_option(device, IPPROTO_IPV6, IPV6_MTU_DISCOVER, IPV6_PMTUDISC_PROBE) &&
         set_option(device, IPPROTO_IPV6, IPV6_RECVPKTINFO, wants_local_address);
}

// The socket works without any of these.
static void tune(Device *device, bool offload) {
  set_option(device, SOL_SOCKET, SO_RCVBUF, BUFFER_SIZE);
  set_option(device, SOL_SOCKET, SO_SNDBUF, BUFFER_SIZE);
  if (!offload) return;
  set_option(device, IPPROTO_UDP, UDP_GRO, true);
  // A kernel without GSO would ignore a message's segment size, and send one huge datagram.
  device->is_segmenting = set_option(device, IPPROTO_UDP, UDP_SEGMENT, 0);
}

static bool is_wildcard(const SocketAddress *address) {
  return address->any.sa_family == AF_INET ? address->v4.sin_addr.s_addr == INADDR_ANY
                                           : IN6_IS_ADDR_UNSPECIFIED(&address->v6.sin6_addr);
}

// Returns the name of the system call that failed, or NULL.
static const char *prepare(const Device *device, Mode mode, const SocketAddress *address) {
  if (!set_ip_options(device, mode == SERVER && is_wildcard(address))) return "setsockopt";
  if (mode == CONNECTED) {
    return connect(device->descriptor, &address->any, sizeof *address) ? "connect" : NULL;
  }
  return bind(device->descriptor, &address->any, sizeof *address) ? "bind" : NULL;
}

// openUdp(mode, host, port, offload, listener). The address is the remote one only if connected.
static napi_value open_udp(napi_env env, napi_callback_info info) {
  Call call;
  size_t mode;
  SocketAddress address = {.v6 = {0}};
  bool offload;
  if (!begin_call(&call, env, info, 5) ||
      !read_choice(&call, 0, MODE_NAMES, COUNT_OF(MODE_NAMES), &mode) ||
      !read_address(&call, 1, &address) || !read_boolean(&call, 3, &offload) ||
      !check_function(&call, 4)) {
    return NULL;
  }

  Device device = {.family = address.any.sa_family, .is_connected = mode == CONNECTED};
  device.descriptor = socket(device.family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (device.descriptor < 0) return throw_system_error(&call, "socket", errno);
  tune(&device, offload);
  const char *failed_call = prepare(&device, (Mode)mode, &address);
  if (!failed_call) return adopt_socket(&call, device, call.arguments[4]);
  throw_system_error(&call, failed_call, errno);
  close(device.descriptor);
  return NULL;
}

const Export UDP_EXPORTS[] = {{"openUdp", open_udp}, {0}};
