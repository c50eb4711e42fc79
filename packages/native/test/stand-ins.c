// What a test's own build of the addon calls in place of the system and of Node.
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

int __real_sendmmsg(int socket, struct mmsghdr *messages, unsigned count, int flags);
unsigned __real_uv_version(void);
unsigned __real_OPENSSL_version_major(void);

// A device that cannot do GSO. It refuses the first such message, and silently loses later ones,
// so a sender that keeps asking is found out.
int __wrap_sendmmsg(int socket, struct mmsghdr *messages, unsigned count, int flags) {
  static int refusals;
  if (messages[0].msg_hdr.msg_controllen == 0) return __real_sendmmsg(socket, messages, 1, flags);
  if (refusals++ > 0) return 1;
  errno = atoi(getenv("REFUSAL"));
  return -1;
}

static unsigned is_upgraded(const char *library) {
  const char *upgraded = getenv("UPGRADED");
  return upgraded && strcmp(upgraded, library) == 0;
}

unsigned __wrap_uv_version(void) {
  return __real_uv_version() + (is_upgraded("libuv") << 16);
}

unsigned __wrap_OPENSSL_version_major(void) {
  return __real_OPENSSL_version_major() + is_upgraded("OpenSSL");
}
