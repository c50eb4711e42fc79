// A socket's life: polling, calling its listener, and closing.
#include "socket.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

// Reading yields to the event loop after this much, so that acknowledgements and timers get a turn.
enum { BATCHES_PER_TURN = 8, BYTES_PER_TURN = 256 * 1024 };

static void on_poll(uv_poll_t *poll, int status, int events);

static int watch(Socket *socket) {
  int events = UV_READABLE | (socket->awaits_room ? UV_WRITABLE : 0);
  return uv_poll_start(&socket->poll, events, on_poll);
}

void await_room(Socket *socket) {
  if (socket->awaits_room) return;
  socket->awaits_room = true;
  watch(socket);
}

// Promise jobs and ticks run before this returns, and any of them may close the socket.
static void notify(Socket *socket, int event) {
  napi_env env = socket->env;
  napi_handle_scope scope;
  if (socket->is_closed || napi_open_handle_scope(env, &scope) != napi_ok) return;
  napi_value listener, argument, error;
  bool has_thrown = false;
  if (napi_get_reference_value(env, socket->listener, &listener) == napi_ok &&
      napi_create_int32(env, event, &argument) == napi_ok) {
    napi_make_callback(env, socket->async_context, listener, listener, 1, &argument, NULL);
    napi_is_exception_pending(env, &has_thrown);
  }
  if (has_thrown && napi_get_and_clear_last_exception(env, &error) == napi_ok) {
    napi_fatal_exception(env, error);
  }
  napi_close_handle_scope(env, scope);
}

static void read_batches(Socket *socket) {
  SocketMemory *memory = socket->addon->socket_memory;
  size_t bytes = 0;
  for (int batch = 0; batch < BATCHES_PER_TURN && !socket->is_closed; batch++) {
    int count = receive_runs(&socket->device, memory);
    if (count < 0 && errno != EAGAIN && errno != EINTR) notify(socket, EVENT_UNREACHABLE);
    if (count <= 0) return;
    for (int index = 0; index < count; index++) bytes += memory->runs_in[index].length;
    notify(socket, count);
    if (count < MAX_RUNS_IN || bytes >= BYTES_PER_TURN) return;
  }
}

// libuv stops polling at a pending ICMP error. Reading the error clears it.
static void recover(Socket *socket) {
  int error = 0;
  socklen_t size = sizeof error;
  getsockopt(socket->device.descriptor, SOL_SOCKET, SO_ERROR, &error, &size);
  watch(socket);
  if (error) notify(socket, EVENT_UNREACHABLE);
}

static void on_poll(uv_poll_t *poll, int status, int events) {
  Socket *socket = poll->data;
  if (status < 0) {
    recover(socket);
    return;
  }
  if (events & UV_WRITABLE) {
    socket->awaits_room = false;
    watch(socket);
    notify(socket, EVENT_WRITABLE);
  }
  if (events & UV_READABLE) read_batches(socket);
}

static void free_socket(uv_handle_t *poll) {
  Socket *socket = poll->data;
  if (socket->async_context) napi_async_destroy(socket->env, socket->async_context);
  if (socket->listener) napi_delete_reference(socket->env, socket->listener);
  if (socket->cleanup_hook) napi_remove_async_cleanup_hook(socket->cleanup_hook);
  free(socket);
}

// The port is free at once. The memory stays until libuv, and any callback under way, is done.
static void close_socket(void *object) {
  Socket *socket = object;
  socket->is_closed = true;
  uv_close((uv_handle_t *)&socket->poll, free_socket);
  close(socket->device.descriptor);
}

const HandleKind SOCKET = {close_socket};

// The environment waits until free_socket has removed this hook.
static void on_teardown(napi_async_cleanup_hook_handle hook, void *data) {
  Socket *socket = data;
  if (!socket->is_closed) release_handle(&socket->addon->handles, socket->handle);
}

static SocketMemory *memory_of(Addon *addon) {
  if (!addon->socket_memory) addon->socket_memory = calloc(1, sizeof(SocketMemory));
  return addon->socket_memory;
}

// The listener is the async resource too, which must live until its context is destroyed.
static bool attach_listener(Socket *socket, napi_value listener) {
  napi_env env = socket->env;
  napi_value name;
  return napi_add_async_cleanup_hook(env, on_teardown, socket, &socket->cleanup_hook) == napi_ok &&
         napi_create_reference(env, listener, 1, &socket->listener) == napi_ok &&
         napi_create_string_utf8(env, "SealaneSocket", NAPI_AUTO_LENGTH, &name) == napi_ok &&
         napi_async_init(env, listener, name, &socket->async_context) == napi_ok;
}

napi_value adopt_socket(Call *call, Device device, napi_value listener) {
  uv_loop_t *loop;
  Socket *socket = memory_of(call->addon) ? malloc(sizeof *socket) : NULL;
  int status = UV_ENOMEM;
  if (socket && napi_get_uv_event_loop(call->env, &loop) == napi_ok) {
    *socket = (Socket){.device = device, .env = call->env, .addon = call->addon};
    status = uv_poll_init(loop, &socket->poll, device.descriptor);
  }
  if (status < 0) {
    free(socket);
    close(device.descriptor);
    return throw_system_error(call, "poll", -status);
  }

  socket->poll.data = socket;
  status = attach_listener(socket, listener) ? watch(socket) : UV_ENOMEM;
  if (status < 0) {
    close_socket(socket);
    return throw_system_error(call, "poll", -status);
  }
  socket->handle = add_handle(&call->addon->handles, &SOCKET, socket);
  if (!socket->handle) return throw_system_error(call, "realloc", ENOMEM);
  return return_integer(call, socket->handle);
}

static bool share(napi_env env, napi_value object, const char *name, void *data, size_t size) {
  napi_value buffer;
  return napi_create_external_arraybuffer(env, data, size, NULL, NULL, &buffer) == napi_ok &&
         napi_set_named_property(env, object, name, buffer) == napi_ok;
}

// socketMemory(): an ArrayBuffer for each part of it.
static napi_value socket_memory(napi_env env, napi_callback_info info) {
  Call call;
  napi_value parts;
  if (!begin_call(&call, env, info, 0)) return NULL;
  SocketMemory *memory = memory_of(call.addon);
  bool is_shared = memory && napi_create_object(env, &parts) == napi_ok &&
                   share(env, parts, "runsOut", memory->runs_out, sizeof memory->runs_out) &&
                   share(env, parts, "runsIn", memory->runs_in, sizeof memory->runs_in) &&
                   share(env, parts, "slab", memory->slab, sizeof memory->slab);
  return is_shared ? parts : throw_system_error(&call, "calloc", ENOMEM);
}

const Export SOCKET_EXPORTS[] = {{"socketMemory", socket_memory}, {0}};
