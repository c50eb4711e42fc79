#include "path.h"

#include <string.h>

socklen_t write_remote_address(const Path *path, int family, SocketAddress *address) {
  in_port_t port = htons((uint16_t)path->remote_port);
  if (family == AF_INET) {
    address->v4 = (struct sockaddr_in){.sin_family = AF_INET, .sin_port = port};
    address->v4.sin_addr.s_addr = path->remote[0];
    return sizeof address->v4;
  }
  address->v6 = (struct sockaddr_in6){
      .sin6_family = AF_INET6, .sin6_port = port, .sin6_scope_id = path->scope};
  memcpy(&address->v6.sin6_addr, path->remote, sizeof path->remote);
  return sizeof address->v6;
}

void read_remote_address(Path *path, const SocketAddress *address) {
  if (address->any.sa_family == AF_INET) {
    path->remote_port = ntohs(address->v4.sin_port);
    path->remote[0] = address->v4.sin_addr.s_addr;
  } else {
    path->remote_port = ntohs(address->v6.sin6_port);
    path->scope = address->v6.sin6_scope_id;
    memcpy(path->remote, &address->v6.sin6_addr, sizeof path->remote);
  }
}

bool is_wildcard(const SocketAddress *address) {
  return address->any.sa_family == AF_INET ? address->v4.sin_addr.s_addr == INADDR_ANY
                                           : IN6_IS_ADDR_UNSPECIFIED(&address->v6.sin6_addr);
}

void add_control(struct msghdr *message, int level, int type, const void *data, size_t size) {
  struct cmsghdr *control = (void *)((char *)message->msg_control + message->msg_controllen);
  memset(control, 0, CMSG_SPACE(size));
  control->cmsg_level = level;
  control->cmsg_type = type;
  control->cmsg_len = CMSG_LEN(size);
  memcpy(CMSG_DATA(control), data, size);
  message->msg_controllen += CMSG_SPACE(size);
}

void add_local_address(const Path *path, int family, struct msghdr *message) {
  if ((path->local[0] | path->local[1] | path->local[2] | path->local[3]) == 0) return;
  if (family == AF_INET) {
    struct in_pktinfo info = {.ipi_spec_dst.s_addr = path->local[0]};
    add_control(message, IPPROTO_IP, IP_PKTINFO, &info, sizeof info);
  } else {
    struct in6_pktinfo info = {.ipi6_ifindex = path->scope};
    memcpy(&info.ipi6_addr, path->local, sizeof path->local);
    add_control(message, IPPROTO_IPV6, IPV6_PKTINFO, &info, sizeof info);
  }
}

// This is the address in the IP header. The kernel sends nothing from a broadcast or multicast
// address, so one datagram cannot draw answers from a whole network.
void read_local_address(Path *path, const struct cmsghdr *control) {
  if (control->cmsg_level == IPPROTO_IP && control->cmsg_type == IP_PKTINFO) {
    struct in_pktinfo info;
    memcpy(&info, CMSG_DATA(control), sizeof info);
    path->local[0] = info.ipi_addr.s_addr;
  } else if (control->cmsg_level == IPPROTO_IPV6 && control->cmsg_type == IPV6_PKTINFO) {
    struct in6_pktinfo info;
    memcpy(&info, CMSG_DATA(control), sizeof info);
    memcpy(path->local, &info.ipi6_addr, sizeof path->local);
    if (IN6_IS_ADDR_LINKLOCAL(&info.ipi6_addr)) path->scope = info.ipi6_ifindex;
  }
}
