// A datagram socket on the event loop. udp.c and raw.c open one; the rest serves both.
#pragma once

#include <netinet/udp.h>
#include <uv.h>

#include "call.h"
#include "path.h"

// Older C libraries lack these, though the kernel may not.
#ifndef UDP_SEGMENT
#define UDP_SEGMENT 103
#endif
#ifndef UDP_GRO
#define UDP_GRO 104
#endif

enum {
  MAX_RUNS_OUT = 64,
  MAX_RUNS_IN = 32,
  // Any datagram or coalesced run fits. The extra lines keep slots out of one set of the cache.
  SLOT_SIZE = 65536 + 21 * 64,
};

// Datagrams of one path that lie back to back, all of `segment_size` bytes but the last, which may
// be shorter. JavaScript reads and writes this layout: see src/runs.ts.
typedef struct {
  uint32_t offset;
  uint32_t length;
  uint32_t segment_size;
  Path path;
} Run;

// JavaScript sees it through views, but the addon owns it, so no detached buffer can free it.
typedef struct SocketMemory {
  Run runs_out[MAX_RUNS_OUT];
  Run runs_in[MAX_RUNS_IN];
  uint8_t slab[MAX_RUNS_IN * SLOT_SIZE];
} SocketMemory;

// The listener gets a count of received runs, or one of these.
enum { EVENT_WRITABLE = -1, EVENT_UNREACHABLE = -2 };

typedef struct {
  int descriptor;
  int family;
  bool is_connected;
  // Whether the kernel is asked to cut runs into datagrams (GSO).
  bool is_segmenting;
  // The port that a raw socket receives for. 0 on UDP.
  uint16_t raw_port;
} Device;

typedef struct {
  Device device;
  napi_env env;
  Addon *addon;
  uint32_t handle;
  bool is_closed;
  bool awaits_room;
  uv_poll_t poll;
  napi_ref listener;
  napi_async_context async_context;
  napi_async_cleanup_hook_handle cleanup_hook;
} Socket;

extern const HandleKind SOCKET;

// An IP address, with any zone, and then a port.
bool read_address(Call *call, int index, SocketAddress *address);

bool set_option(const Device *device, int level, int name, int value);
bool set_ip_options(const Device *device, bool wants_local_address);
// The socket works without.
void enlarge_buffers(const Device *device);

// Takes the descriptor over, even if it throws, and returns the handle.
napi_value adopt_socket(Call *call, Device device, napi_value listener);
// Asks for one EVENT_WRITABLE.
void await_room(Socket *socket);

// Fills `runs_in` and the slab. Returns the count of runs, or -1 with errno set.
int receive_runs(const Device *device, SocketMemory *memory);
// Leaves the IP header out of a raw socket's run, and notes the sender's port. False if too short.
bool unwrap_raw_packet(const Device *device, const uint8_t *slab, Run *run);
