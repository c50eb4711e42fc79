// Holds a name among the abstract Unix sockets. Those belong to a network namespace, and the kernel
// frees one however its process ends. node:net spells them differently from version to version.
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "call.h"

static void release_name(void *descriptor) {
  close(*(int *)descriptor);
  free(descriptor);
}

static const HandleKind NAME = {release_name};

// holdName(name): throws EADDRINUSE if it is held. The socket never listens.
static napi_value hold_name(napi_env env, napi_callback_info info) {
  Call call;
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  char *name = address.sun_path + 1;
  if (!begin_call(&call, env, info, 1) || !read_text(&call, 0, name, sizeof address.sun_path - 1)) {
    return NULL;
  }
  int *descriptor = malloc(sizeof *descriptor);
  if (!descriptor) return throw_system_error(&call, "malloc", ENOMEM);
  *descriptor = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
  if (*descriptor < 0) {
    throw_system_error(&call, "socket", errno);
    free(descriptor);
    return NULL;
  }
  socklen_t size = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + strlen(name));
  if (bind(*descriptor, (struct sockaddr *)&address, size) == 0) {
    return return_handle(&call, &NAME, descriptor);
  }
  throw_system_error(&call, "bind", errno);
  release_name(descriptor);
  return NULL;
}

const Export NAME_EXPORTS[] = {{"holdName", hold_name}, {0}};
