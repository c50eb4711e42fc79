// An echo peer on usrsctp, over one UDP socket on loopback.
//
//   usrsctp-echo HOST REMOTE_UDP_PORT INTERLEAVING AUTH
//
// With a remote port of 0 it listens. It prints its UDP port, sends each message back, answers a
// stream reset with its own, and exits with 0 after a graceful shutdown. Some PPIDs are commands.
//
// The socket is ours rather than usrsctp's, which would bind every address and open raw sockets.
#include <fcntl.h>
#include <netdb.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <usrsctp.h>

enum { PPID_UNRELIABLE = 1001, PPID_SWITCH_KEY, PPID_RESET, PPID_SHUTDOWN };
enum { PPID_RESET_INCOMING = 1005, PPID_ADD_STREAMS, PPID_RESET_ASSOCIATION };
enum { SCTP_PORT = 5000, INTERLEAVING_SUPPORTED = 0x1206, LIFETIME_MS = 60000 };

static int udp;
static struct sockaddr_storage remote;
static socklen_t remote_length;
static char reset_by_us[65536];

static void check(int result, const char *what) {
  if (result >= 0) return;
  perror(what);
  exit(2);
}

#define SET(sctp, name, type, ...) \
  check(usrsctp_setsockopt(sctp, IPPROTO_SCTP, name, &(type){__VA_ARGS__}, sizeof(type)), #name)

static long milliseconds(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * 1000 + time.tv_nsec / 1000000;
}

static int output(void *address, void *packet, size_t length, uint8_t tos, uint8_t set_df) {
  sendto(udp, packet, length, 0, (struct sockaddr *)&remote, remote_length);
  return 0;
}

static void open_udp(const char *host, const char *remote_port) {
  struct addrinfo hints = {.ai_socktype = SOCK_DGRAM, .ai_flags = AI_NUMERICHOST}, *local, *peer;
  if (getaddrinfo(host, "0", &hints, &local) || getaddrinfo(host, remote_port, &hints, &peer)) exit(2);
  check(udp = socket(local->ai_family, SOCK_DGRAM, 0), "socket");
  check(bind(udp, local->ai_addr, local->ai_addrlen), "bind");
  check(fcntl(udp, F_SETFL, O_NONBLOCK), "fcntl");
  memcpy(&remote, peer->ai_addr, remote_length = peer->ai_addrlen);

  struct sockaddr_storage bound;
  socklen_t length = sizeof bound;
  char port[8];
  check(getsockname(udp, (struct sockaddr *)&bound, &length), "getsockname");
  getnameinfo((struct sockaddr *)&bound, length, NULL, 0, port, sizeof port, NI_NUMERICSERV);
  puts(port);
  fflush(stdout);
}

static void require_authentication(struct socket *sctp) {
  // Not COOKIE ECHO: a usrsctp 0.9.5 listener that requires it accepts nobody, not even usrsctp.
  const uint8_t types[] = {0, 3, 4, 5, 6, 7, 8, 9, 11, 64, 130, 192, 194};
  for (size_t index = 0; index < sizeof types; index++) {
    SET(sctp, SCTP_AUTH_CHUNK, struct sctp_authchunk, types[index]);
  }
  const char secret[] = "the secret of key 1";
  size_t length = sizeof(struct sctp_authkey) + strlen(secret);
  struct sctp_authkey *key = calloc(1, length);
  key->sca_keynumber = 1;
  key->sca_keylength = strlen(secret);
  memcpy(key->sca_key, secret, strlen(secret));
  check(usrsctp_setsockopt(sctp, IPPROTO_SCTP, SCTP_AUTH_KEY, key, length), "SCTP_AUTH_KEY");
  free(key);
}

static struct socket *open_sctp(int interleaving, int authentication) {
  // Buffers so large that every message is read whole, and no echo has to wait.
  usrsctp_sysctl_set_sctp_sendspace(16 << 20);
  usrsctp_sysctl_set_sctp_recvspace(16 << 20);
  usrsctp_sysctl_set_sctp_max_chunks_on_queue(100000);
  // Our short timers run out often on a busy machine, and must not mark the path as failed.
  usrsctp_sysctl_set_sctp_path_rtx_max_default(1000);
  usrsctp_sysctl_set_sctp_assoc_rtx_max_default(1000);
  usrsctp_sysctl_set_sctp_init_rtx_max_default(1000);
  struct socket *sctp = usrsctp_socket(AF_CONN, SOCK_STREAM, IPPROTO_SCTP, NULL, NULL, 0, NULL);
  check(sctp ? usrsctp_set_non_blocking(sctp, 1) : -1, "usrsctp_socket");
  SET(sctp, SCTP_NODELAY, int, 1);
  SET(sctp, SCTP_RECVRCVINFO, int, 1);
  SET(sctp, SCTP_RTOINFO, struct sctp_rtoinfo, .srto_initial = 100, .srto_min = 50, .srto_max = 200);
  SET(sctp, SCTP_DELAYED_SACK, struct sctp_sack_info, .sack_delay = 20, .sack_freq = 2);
  SET(sctp, SCTP_ENABLE_STREAM_RESET, struct sctp_assoc_value, 0,
      SCTP_ENABLE_RESET_STREAM_REQ | SCTP_ENABLE_RESET_ASSOC_REQ | SCTP_ENABLE_CHANGE_ASSOC_REQ);
  SET(sctp, SCTP_INITMSG, struct sctp_initmsg, .sinit_num_ostreams = 10, .sinit_max_instreams = 20);
  SET(sctp, SCTP_ADAPTATION_LAYER, struct sctp_setadaptation, 7);
  SET(sctp, SCTP_EVENT, struct sctp_event, 0, SCTP_ASSOC_CHANGE, 1);
  SET(sctp, SCTP_EVENT, struct sctp_event, 0, SCTP_STREAM_RESET_EVENT, 1);
  if (interleaving) {
    SET(sctp, SCTP_FRAGMENT_INTERLEAVE, int, 2);
    SET(sctp, INTERLEAVING_SUPPORTED, struct sctp_assoc_value, 0, 1);
  }
  if (authentication) require_authentication(sctp);
  return sctp;
}

static void reset_stream(struct socket *sctp, uint16_t stream, uint16_t direction) {
  size_t length = sizeof(struct sctp_reset_streams) + sizeof stream;
  struct sctp_reset_streams *reset = calloc(1, length);
  reset->srs_flags = direction;
  reset->srs_number_streams = 1;
  reset->srs_stream_list[0] = stream;
  check(usrsctp_setsockopt(sctp, IPPROTO_SCTP, SCTP_RESET_STREAMS, reset, length), "reset");
  free(reset);
}

static void handle_notification(struct socket *sctp, const union sctp_notification *notification) {
  if (notification->sn_header.sn_type == SCTP_ASSOC_CHANGE) {
    uint16_t state = notification->sn_assoc_change.sac_state;
    if (state != SCTP_COMM_UP) exit(state == SCTP_SHUTDOWN_COMP ? 0 : 1);
    return;
  }
  const struct sctp_stream_reset_event *event = &notification->sn_strreset_event;
  if (event->strreset_flags != SCTP_STREAM_RESET_INCOMING_SSN) return;
  size_t count = (event->strreset_length - sizeof *event) / sizeof(uint16_t);
  for (size_t index = 0; index < count; index++) {
    uint16_t stream = event->strreset_stream_list[index];
    if (!reset_by_us[stream]) reset_stream(sctp, stream, SCTP_STREAM_RESET_OUTGOING);
    reset_by_us[stream] = 0;
  }
}

static void make_request(struct socket *sctp, uint32_t ppid, uint16_t stream) {
  if (ppid == PPID_RESET_INCOMING) {
    reset_by_us[stream] = 1;
    reset_stream(sctp, stream, SCTP_STREAM_RESET_INCOMING);
  } else if (ppid == PPID_ADD_STREAMS) {
    SET(sctp, SCTP_ADD_STREAMS, struct sctp_add_streams, .sas_instrms = 2, .sas_outstrms = 2);
  } else {
    SET(sctp, SCTP_RESET_ASSOC, sctp_assoc_t, 0);
  }
}

static void handle_message(struct socket *sctp, void *bytes, size_t length, struct sctp_rcvinfo *info) {
  uint32_t ppid = ntohl(info->rcv_ppid);
  struct sctp_sendv_spa options = {
      .sendv_flags = SCTP_SEND_SNDINFO_VALID | SCTP_SEND_PRINFO_VALID,
      .sendv_sndinfo = {info->rcv_sid, info->rcv_flags & SCTP_UNORDERED, info->rcv_ppid},
      .sendv_prinfo = {ppid == PPID_UNRELIABLE ? SCTP_PR_SCTP_RTX : SCTP_PR_SCTP_NONE, 0},
  };
  // These are not echoed, since usrsctp resets an association only while it has nothing queued.
  if (ppid >= PPID_RESET_INCOMING && ppid <= PPID_RESET_ASSOCIATION) {
    make_request(sctp, ppid, info->rcv_sid);
    return;
  }
  if (ppid == PPID_SWITCH_KEY) SET(sctp, SCTP_AUTH_ACTIVE_KEY, struct sctp_authkeyid, 0, 1);
  check(usrsctp_sendv(sctp, bytes, length, NULL, 0, &options, sizeof options, SCTP_SENDV_SPA, 0), "send");
  if (ppid == PPID_SHUTDOWN) check(usrsctp_shutdown(sctp, SHUT_WR), "shutdown");
  if (ppid == PPID_RESET) {
    reset_by_us[info->rcv_sid] = 1;
    reset_stream(sctp, info->rcv_sid, SCTP_STREAM_RESET_OUTGOING);
  }
}

static void read_sctp(struct socket *sctp) {
  static _Alignas(8) char bytes[1 << 20];
  for (;;) {
    struct sctp_rcvinfo info;
    socklen_t info_length = sizeof info;
    unsigned info_type;
    int flags = 0;
    ssize_t length =
        usrsctp_recvv(sctp, bytes, sizeof bytes, NULL, NULL, &info, &info_length, &info_type, &flags);
    if (length <= 0) return;
    if (flags & MSG_NOTIFICATION) handle_notification(sctp, (void *)bytes);
    else if (flags & MSG_EOR) handle_message(sctp, bytes, length, &info);
  }
}

int main(int count, char **arguments) {
  if (count != 5) return 2;
  open_udp(arguments[1], arguments[2]);
  usrsctp_init_nothreads(0, output, NULL);
  usrsctp_register_address(&udp);
  struct socket *first = open_sctp(atoi(arguments[3]), atoi(arguments[4]));
  struct sockaddr_conn address = {.sconn_family = AF_CONN, .sconn_port = htons(SCTP_PORT), .sconn_addr = &udp};
  check(usrsctp_bind(first, (struct sockaddr *)&address, sizeof address), "usrsctp_bind");

  struct socket *sctp = atoi(arguments[2]) ? first : NULL;
  if (sctp) usrsctp_connect(sctp, (struct sockaddr *)&address, sizeof address);
  else check(usrsctp_listen(first, 1), "usrsctp_listen");

  for (long start = milliseconds(), last = start; last - start < LIFETIME_MS;) {
    static char packet[65536];
    poll(&(struct pollfd){udp, POLLIN}, 1, 5);
    // Timers first, or the time spent waiting would count against those that this packet starts.
    long now = milliseconds();
    usrsctp_handle_timers(now - last);
    last = now;
    socklen_t from_length = sizeof remote;
    ssize_t length = recvfrom(udp, packet, sizeof packet, 0, (struct sockaddr *)&remote, &from_length);
    if (length > 0) usrsctp_conninput(&udp, packet, length, 0);
    if (!sctp && (sctp = usrsctp_accept(first, NULL, NULL))) usrsctp_set_non_blocking(sctp, 1);
    if (sctp) read_sctp(sctp);
  }
  return 3;
}
