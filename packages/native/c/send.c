// Sends runs with few system calls. With GSO, one message carries many datagrams.
#include <errno.h>
#include <poll.h>
#include <string.h>

#include "socket.h"

enum {
  MAX_MESSAGES = 64,
  // The kernel's limits on one message.
  MAX_SEGMENTS = 64,
  MAX_MESSAGE_LENGTH = 65535 - 40 - 8,
};

typedef struct {
  struct mmsghdr messages[MAX_MESSAGES];
  struct iovec parts[MAX_MESSAGES];
  SocketAddress addresses[MAX_MESSAGES];
  ControlBuffer controls[MAX_MESSAGES];
} Batch;

// What is left to send. Runs shrink from the front.
typedef struct {
  uint8_t *buffer;
  Run *first;
  Run *end;
  uint32_t bytes_done;
} Queue;

static uint32_t min(uint32_t left, uint32_t right) {
  return left < right ? left : right;
}

static uint32_t longest_message(const Run *run, bool is_segmenting) {
  uint32_t segments = min(MAX_SEGMENTS, MAX_MESSAGE_LENGTH / run->segment_size);
  return run->segment_size * (is_segmenting && segments > 1 ? segments : 1);
}

static void write_message(Batch *batch, int index, const Device *device, const Run *run,
                          struct iovec part) {
  struct msghdr *message = &batch->messages[index].msg_hdr;
  batch->parts[index] = part;
  *message = (struct msghdr){
      .msg_iov = &batch->parts[index], .msg_iovlen = 1, .msg_control = &batch->controls[index]};
  if (!device->is_connected) {
    Path path = run->path;
    // Raw IPv6 would take a port for a protocol number.
    if (device->raw_port) path.remote_port = 0;
    message->msg_name = &batch->addresses[index];
    message->msg_namelen = write_remote_address(&path, device->family, message->msg_name);
    add_local_address(&run->path, device->family, message);
  }
  if (part.iov_len > run->segment_size) {
    uint16_t segment_size = (uint16_t)run->segment_size;
    add_control(message, IPPROTO_UDP, UDP_SEGMENT, &segment_size, sizeof segment_size);
  }
}

static int fill(Batch *batch, const Queue *queue, const Device *device, bool is_segmenting) {
  int count = 0;
  for (const Run *run = queue->first; run < queue->end && count < MAX_MESSAGES; run++) {
    uint32_t step = longest_message(run, is_segmenting);
    for (uint32_t done = 0; done < run->length && count < MAX_MESSAGES; done += step) {
      struct iovec part = {queue->buffer + run->offset + done, min(step, run->length - done)};
      write_message(batch, count++, device, run, part);
    }
  }
  return count;
}

static void advance(Queue *queue, const Batch *batch, int messages) {
  for (int index = 0; index < messages; index++) {
    uint32_t length = (uint32_t)batch->parts[index].iov_len;
    queue->bytes_done += length;
    queue->first->offset += length;
    queue->first->length -= length;
    if (queue->first->length == 0) queue->first++;
  }
}

// A raw socket says ENOBUFS where UDP says EAGAIN. But a device's full queue says that too, and
// then no event would tell of room.
static bool is_full(const Device *device, int error) {
  if (error != ENOBUFS) return error == EAGAIN;
  struct pollfd room = {.fd = device->descriptor, .events = POLLOUT};
  return poll(&room, 1, 0) == 0;
}

// Stops only when the socket's buffer is full. A datagram that the kernel refuses is lost.
static void drain(Queue *queue, Device *device) {
  Batch batch;
  // A run that was refused in one piece is tried again as datagrams. If those pass, the fault was
  // GSO's (no checksum offload, or IPsec), and not one of an address that a peer chose.
  const Run *refused = NULL;
  bool suspects_offload = false;
  bool is_second_try = false;

  while (queue->first < queue->end) {
    bool is_retrying = queue->first == refused;
    int count = fill(&batch, queue, device, device->is_segmenting && !is_retrying);
    int sent = sendmmsg(device->descriptor, batch.messages, (unsigned)count, 0);
    int error = errno;
    if (sent > 0) {
      if (is_retrying && suspects_offload) device->is_segmenting = false;
      advance(queue, &batch, sent);
      is_second_try = false;
    } else if (is_full(device, error)) {
      return;
    } else if (error == EINTR) {
      continue;
    } else if (device->is_connected && !is_second_try) {
      // The error may be that of an earlier datagram's ICMP answer.
      is_second_try = true;
    } else if (batch.parts[0].iov_len > queue->first->segment_size) {
      refused = queue->first;
      suspects_offload = error == EIO || error == EINVAL;
    } else {
      advance(queue, &batch, 1);
      suspects_offload = is_second_try = false;
    }
  }
}

static bool is_valid(const Run *run, size_t buffer_length) {
  return run->length > 0 && run->offset <= buffer_length &&
         run->length <= buffer_length - run->offset && run->segment_size > 0 &&
         run->segment_size <= UINT16_MAX && run->path.remote_port <= UINT16_MAX;
}

// send(handle, buffer, count): sends the first runs of `runs_out`, and returns how many of their
// bytes it is done with. If that is not all, the listener hears when there is room again.
static napi_value send_runs(napi_env env, napi_callback_info info) {
  Call call;
  Bytes buffer;
  uint32_t count;
  if (!begin_call(&call, env, info, 3)) return NULL;
  Socket *socket = read_handle(&call, 0, &SOCKET);
  if (!socket || !read_bytes(&call, 1, &buffer) || !read_integer(&call, 2, MAX_RUNS_OUT, &count)) {
    return NULL;
  }
  Run runs[MAX_RUNS_OUT];
  memcpy(runs, call.addon->socket_memory->runs_out, count * sizeof *runs);
  for (uint32_t index = 0; index < count; index++) {
    if (!is_valid(&runs[index], buffer.length)) {
      return throw_range_error(&call, "a run lies outside the buffer, or has a bad size or port");
    }
  }

  Queue queue = {buffer.data, runs, runs + count, 0};
  drain(&queue, &socket->device);
  if (queue.first < queue.end) await_room(socket);
  return return_integer(&call, queue.bytes_done);
}

const Export SEND_EXPORTS[] = {{"send", send_runs}, {0}};
