// A multihomed peer on usrsctp's own UDP encapsulation. That binds every address and opens raw
// sockets, so run it in a network namespace.
//
//   usrsctp-addresses LOCAL [REMOTE]
//
// Without a remote address it listens. Each message is a command: "add HOST", "delete HOST" or
// "set-primary HOST" for an address of its own, or "report". It answers each with our addresses
// as it knows them, the primary marked with a star.
#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <usrsctp.h>

enum { UDP_PORT = 9899, SCTP_PORT = 5000 };

static void check(int result, const char *what) {
  if (result >= 0) return;
  perror(what);
  exit(2);
}

static struct sockaddr_in address_of(const char *host) {
  return (struct sockaddr_in){AF_INET, htons(SCTP_PORT), {inet_addr(host)}};
}

static void obey(struct socket *sctp, const char *action, const char *host) {
  struct sockaddr_in address = address_of(host);
  if (strcmp(action, "set-primary") == 0) {
    struct sctp_setpeerprim primary = {0};
    memcpy(&primary.sspp_addr, &address, sizeof address);
    check(usrsctp_setsockopt(sctp, IPPROTO_SCTP, SCTP_SET_PEER_PRIMARY_ADDR, &primary, sizeof primary), action);
  } else {
    int flag = strcmp(action, "add") == 0 ? SCTP_BINDX_ADD_ADDR : SCTP_BINDX_REM_ADDR;
    check(usrsctp_bindx(sctp, (struct sockaddr *)&address, 1, flag), action);
  }
}

static void report(struct socket *sctp) {
  struct sctp_setprim primary = {0};
  socklen_t length = sizeof primary;
  check(usrsctp_getsockopt(sctp, IPPROTO_SCTP, SCTP_PRIMARY_ADDR, &primary, &length), "primary");
  in_addr_t starred = ((struct sockaddr_in *)&primary.ssp_addr)->sin_addr.s_addr;

  struct sockaddr *addresses;
  int count = usrsctp_getpaddrs(sctp, 0, &addresses);
  char text[256] = "";
  for (int index = 0; index < count && index < 8; index++) {
    struct in_addr host = ((struct sockaddr_in *)addresses)[index].sin_addr;
    sprintf(text + strlen(text), "%s%s ", inet_ntoa(host), host.s_addr == starred ? "*" : "");
  }
  usrsctp_freepaddrs(addresses);
  check(usrsctp_sendv(sctp, text, strlen(text), NULL, 0, NULL, 0, SCTP_SENDV_NOINFO, 0), "send");
}

int main(int count, char **arguments) {
  usrsctp_init(UDP_PORT, NULL, NULL);
  struct socket *sctp = usrsctp_socket(AF_INET, SOCK_STREAM, IPPROTO_SCTP, NULL, NULL, 0, NULL);
  struct sctp_udpencaps encapsulation = {.sue_address.ss_family = AF_INET, .sue_port = htons(UDP_PORT)};
  check(usrsctp_setsockopt(sctp, IPPROTO_SCTP, SCTP_REMOTE_UDP_ENCAPS_PORT, &encapsulation, sizeof encapsulation), "encapsulation");
  struct sockaddr_in local = address_of(arguments[1]);
  check(usrsctp_bind(sctp, (struct sockaddr *)&local, sizeof local), "bind");
  if (count == 3) {
    struct sockaddr_in remote = address_of(arguments[2]);
    check(usrsctp_connect(sctp, (struct sockaddr *)&remote, sizeof remote), "connect");
  } else {
    check(usrsctp_listen(sctp, 1), "listen");
    puts("listening");
    fflush(stdout);
    sctp = usrsctp_accept(sctp, NULL, NULL);
  }

  for (;;) {
    char command[64] = "", action[64], host[64];
    struct sctp_rcvinfo info;
    socklen_t info_length = sizeof info;
    unsigned info_type;
    int flags = 0;
    ssize_t length = usrsctp_recvv(sctp, command, sizeof command - 1, NULL, NULL, &info, &info_length, &info_type, &flags);
    if (length <= 0) return length < 0;
    if (sscanf(command, "%s %s", action, host) == 2) obey(sctp, action, host);
    report(sctp);
  }
}
