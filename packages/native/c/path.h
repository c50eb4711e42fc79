// The two ends of a datagram's journey, and their forms in the socket API.
#pragma once

#include <netinet/in.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/socket.h>

// JavaScript reads and writes this layout: see src/runs.ts. IPv4 uses an address's first word.
typedef struct {
  uint32_t remote_port;
  // The interface of a link-local IPv6 address.
  uint32_t scope;
  uint32_t remote[4];
  // All zeros where the socket's own address will do.
  uint32_t local[4];
} Path;

typedef union {
  struct sockaddr any;
  struct sockaddr_in v4;
  struct sockaddr_in6 v6;
} SocketAddress;

// Room for the local address and a segment size.
typedef struct {
  _Alignas(
      struct cmsghdr) char bytes[CMSG_SPACE(sizeof(struct in6_pktinfo)) + CMSG_SPACE(sizeof(int))];
} ControlBuffer;

// Returns the length of the address.
socklen_t write_remote_address(const Path *path, int family, SocketAddress *address);
void read_remote_address(Path *path, const SocketAddress *address);
bool is_wildcard(const SocketAddress *address);

// Appends to a message whose control data is a ControlBuffer.
void add_control(struct msghdr *message, int level, int type, const void *data, size_t size);
void add_local_address(const Path *path, int family, struct msghdr *message);
// Passes over control data of any other type.
void read_local_address(Path *path, const struct cmsghdr *control);
