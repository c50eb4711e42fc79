// Stands in for a device that cannot do GSO. It refuses the first such message, and silently loses
// later ones, so a sender that keeps asking is found out.
#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>

int __real_sendmmsg(int socket, struct mmsghdr *messages, unsigned count, int flags);

int __wrap_sendmmsg(int socket, struct mmsghdr *messages, unsigned count, int flags) {
  static int refusals;
  if (messages[0].msg_hdr.msg_controllen == 0) return __real_sendmmsg(socket, messages, 1, flags);
  if (refusals++ > 0) return 1;
  errno = atoi(getenv("REFUSAL"));
  return -1;
}
