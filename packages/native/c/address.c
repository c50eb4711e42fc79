// Turns the addresses of a Path into text and back, spelt as node:dgram spells them. JavaScript
// does this once for each route, never for a datagram.
#include <arpa/inet.h>
#include <errno.h>
#include <net/if.h>
#include <string.h>

#include "socket.h"

enum { HOST_SIZE = INET6_ADDRSTRLEN + 1 + IF_NAMESIZE };

bool read_address(Call *call, int index, SocketAddress *address) {
  char host[HOST_SIZE];
  uint32_t port;
  if (!read_text(call, index, host, sizeof host) ||
      !read_integer(call, index + 1, UINT16_MAX, &port)) {
    return false;
  }
  if (uv_ip4_addr(host, (int)port, &address->v4) == 0) return true;
  if (uv_ip6_addr(host, (int)port, &address->v6) == 0) return true;
  throw_range_error(call, "the host is no IP address");
  return false;
}

// formatHost(address, scope): the address has 4 bytes or 16.
static napi_value format_host(napi_env env, napi_callback_info info) {
  Call call;
  Bytes bytes;
  uint32_t scope;
  struct in6_addr address = {0};
  if (!begin_call(&call, env, info, 2) || !read_bytes(&call, 0, &bytes) ||
      !read_integer(&call, 1, UINT32_MAX, &scope)) {
    return NULL;
  }
  bool is_ipv6 = bytes.length == sizeof address;
  if (!is_ipv6 && bytes.length != sizeof(struct in_addr)) {
    return throw_range_error(&call, "an IP address has 4 bytes or 16");
  }
  memcpy(&address, bytes.data, bytes.length);

  char host[HOST_SIZE];
  uv_inet_ntop(is_ipv6 ? AF_INET6 : AF_INET, &address, host, INET6_ADDRSTRLEN);
  char *end = host + strlen(host);
  if (is_ipv6 && IN6_IS_ADDR_LINKLOCAL(&address) && if_indextoname(scope, end + 1)) *end = '%';
  napi_value text = NULL;
  napi_create_string_utf8(env, host, NAPI_AUTO_LENGTH, &text);
  return text;
}

static napi_value write_path(const SocketAddress *address, Bytes output) {
  Path path = {0};
  read_remote_address(&path, address);
  memcpy(output.data, &path, sizeof path);
  return NULL;
}

// parsePath(host, port, path): writes the path to that address.
static napi_value parse_path(napi_env env, napi_callback_info info) {
  Call call;
  SocketAddress address;
  Bytes output;
  if (!begin_call(&call, env, info, 3) || !read_address(&call, 0, &address) ||
      !read_exact_bytes(&call, 2, sizeof(Path), &output)) {
    return NULL;
  }
  return write_path(&address, output);
}

// ownPath(handle, path): writes the path to the socket's own address.
static napi_value own_path(napi_env env, napi_callback_info info) {
  Call call;
  Bytes output;
  if (!begin_call(&call, env, info, 2)) return NULL;
  Socket *socket = read_handle(&call, 0, &SOCKET);
  if (!socket || !read_exact_bytes(&call, 1, sizeof(Path), &output)) return NULL;
  SocketAddress address;
  socklen_t size = sizeof address;
  if (getsockname(socket->device.descriptor, &address.any, &size) != 0) {
    return throw_system_error(&call, "getsockname", errno);
  }
  return write_path(&address, output);
}

const Export ADDRESS_EXPORTS[] = {
    {"formatHost", format_host}, {"parsePath", parse_path}, {"ownPath", own_path}, {0}};
