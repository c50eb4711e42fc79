// Opens UDP sockets.
#include <errno.h>
#include <unistd.h>

#include "socket.h"

// A server learns which address each datagram came to. A client leaves its own to the kernel.
typedef enum { SERVER, CLIENT, CONNECTED } Mode;
static const char *const MODE_NAMES[] = {"server", "client", "connected"};

// The socket works without any of these.
static void tune(Device *device, bool offload) {
  enlarge_buffers(device);
  if (!offload) return;
  set_option(device, IPPROTO_UDP, UDP_GRO, true);
  // A kernel without GSO would ignore a message's segment size, and send one huge datagram.
  device->is_segmenting = set_option(device, IPPROTO_UDP, UDP_SEGMENT, 0);
}

// Returns the name of the system call that failed, or NULL.
static const char *prepare(const Device *device, Mode mode, const SocketAddress *address) {
  if (device->family == AF_INET6 && !set_option(device, IPPROTO_IPV6, IPV6_V6ONLY, true)) {
    return "setsockopt";
  }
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
