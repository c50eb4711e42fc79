// Reads a batch with one system call. With GRO, one message of it may be a whole run.
#include <string.h>

#include "socket.h"

static Run describe(struct mmsghdr *received, uint32_t offset) {
  struct msghdr *message = &received->msg_hdr;
  Run run = {.offset = offset, .length = received->msg_len, .segment_size = received->msg_len};
  read_remote_address(&run.path, message->msg_name);
  for (struct cmsghdr *control = CMSG_FIRSTHDR(message); control;
       control = CMSG_NXTHDR(message, control)) {
    if (control->cmsg_level == IPPROTO_UDP && control->cmsg_type == UDP_GRO) {
      memcpy(&run.segment_size, CMSG_DATA(control), sizeof run.segment_size);
    } else {
      read_local_address(&run.path, control);
    }
  }
  return run;
}

int receive_runs(const Device *device, SocketMemory *memory) {
  struct mmsghdr messages[MAX_RUNS_IN];
  struct iovec slots[MAX_RUNS_IN];
  SocketAddress senders[MAX_RUNS_IN];
  ControlBuffer controls[MAX_RUNS_IN];
  for (int index = 0; index < MAX_RUNS_IN; index++) {
    slots[index] = (struct iovec){memory->slab + index * SLOT_SIZE, SLOT_SIZE};
    messages[index].msg_hdr = (struct msghdr){
        .msg_name = &senders[index],
        .msg_namelen = sizeof senders[index],
        .msg_iov = &slots[index],
        .msg_iovlen = 1,
        .msg_control = &controls[index],
        .msg_controllen = sizeof controls[index],
    };
  }

  int count = recvmmsg(device->descriptor, messages, MAX_RUNS_IN, 0, NULL);
  int kept = 0;
  for (int index = 0; index < count; index++) {
    if (messages[index].msg_hdr.msg_flags & (MSG_TRUNC | MSG_CTRUNC)) continue;
    Run run = describe(&messages[index], (uint32_t)index * SLOT_SIZE);
    if (device->raw_port && !unwrap_raw_packet(device, memory->slab, &run)) continue;
    memory->runs_in[kept++] = run;
  }
  return count < 0 ? -1 : kept;
}
