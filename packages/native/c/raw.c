// Opens raw IP sockets for SCTP. Its header begins with two ports as UDP's does, and those are all
// that is read of it.
#include <errno.h>
#include <linux/filter.h>
#include <unistd.h>

#include "socket.h"

enum { IPV4_HEADER_LENGTH = 20, PORTS_LENGTH = 4 };

// Every raw socket of the host is offered every packet, so the kernel drops those of other ports.
// Only IPv4 shows the filter its IP header.
static bool filter_port(const Device *device) {
  struct sock_filter skip_header = BPF_STMT(BPF_LDX | BPF_B | BPF_MSH, 0);
  struct sock_filter skip_nothing = BPF_STMT(BPF_LDX | BPF_IMM, 0);
  struct sock_filter steps[] = {
      device->family == AF_INET ? skip_header : skip_nothing,
      BPF_STMT(BPF_LD | BPF_H | BPF_IND, 2),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, device->raw_port, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
      BPF_STMT(BPF_RET | BPF_K, 0),
  };
  struct sock_fprog filter = {COUNT_OF(steps), steps};
  return setsockopt(device->descriptor, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof filter) == 0;
}

// What came between `socket` and `bind` may be for any address. The filter that is in place
// meanwhile lets nothing more in, so this ends.
static bool bind_alone(const Device *device, const SocketAddress *address) {
  struct sock_filter drop = BPF_STMT(BPF_RET | BPF_K, 0);
  struct sock_fprog filter = {1, &drop};
  if (setsockopt(device->descriptor, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof filter) ||
      bind(device->descriptor, &address->any, sizeof *address)) {
    return false;
  }
  while (recv(device->descriptor, NULL, 0, 0) >= 0) continue;
  return true;
}

bool unwrap_raw_packet(const Device *device, const uint8_t *slab, Run *run) {
  const uint8_t *packet = slab + run->offset;
  uint32_t header = 0;
  if (device->family == AF_INET) {
    if (run->length < IPV4_HEADER_LENGTH) return false;
    header = 4 * (packet[0] & 0x0fu);
  }
  if (run->length < header + PORTS_LENGTH) return false;
  run->offset += header;
  run->segment_size = run->length -= header;
  run->path.remote_port = (uint32_t)(packet[header] << 8 | packet[header + 1]);
  return true;
}

// openRaw(host, port, listener). It is never connected: a packet from another of the peer's
// addresses would find no socket, and the ICMP error that answers it ends an association.
static napi_value open_raw(napi_env env, napi_callback_info info) {
  Call call;
  SocketAddress address = {.v6 = {0}};
  if (!begin_call(&call, env, info, 3) || !read_address(&call, 0, &address) ||
      !check_function(&call, 2)) {
    return NULL;
  }
  Path own = {0};
  read_remote_address(&own, &address);
  if (own.remote_port == 0) return throw_range_error(&call, "a raw socket needs a port");

  Device device = {.family = address.any.sa_family, .raw_port = (uint16_t)own.remote_port};
  device.descriptor = socket(device.family, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, IPPROTO_SCTP);
  if (device.descriptor < 0) return throw_system_error(&call, "socket", errno);
  enlarge_buffers(&device);
  if (!bind_alone(&device, &address)) {
    throw_system_error(&call, "bind", errno);
  } else if (!set_ip_options(&device, is_wildcard(&address)) || !filter_port(&device)) {
    throw_system_error(&call, "setsockopt", errno);
  } else {
    return adopt_socket(&call, device, call.arguments[2]);
  }
  close(device.descriptor);
  return NULL;
}

const Export RAW_EXPORTS[] = {{"openRaw", open_raw}, {0}};
