// Linux's TCP as a peer: an echo server on port 7 for one connection, behind the device tun0.
// Each line of standard input and output is an IP packet in hexadecimal. A tun device offloads
// nothing, so the kernel verifies and computes every checksum.
#include <err.h>
#include <fcntl.h>
#include <net/if.h>
#include <linux/if_tun.h>
#include <netinet/in.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

enum { ECHO_PORT = 7, MAX_PACKET = 9000, LIFETIME_SECONDS = 60 };

static int checked(int result, const char *step) {
  if (result < 0) err(1, "%s", step);
  return result;
}

static void *serve_echo(void *listener) {
  char data[MAX_PACKET];
  int connection = checked(accept(*(int *)listener, NULL, NULL), "accept");
  for (int length; (length = read(connection, data, sizeof data)) > 0;) {
    checked(write(connection, data, length), "echo");
  }
  close(connection);
  return NULL;
}

static void *print_packets(void *tun) {
  unsigned char packet[MAX_PACKET];
  for (int length; (length = read(*(int *)tun, packet, sizeof packet)) > 0;) {
    for (int index = 0; index < length; index++) printf("%02x", packet[index]);
    printf("\n");
    fflush(stdout);
  }
  return NULL;
}

static void inject_packets(int tun) {
  unsigned char packet[MAX_PACKET];
  char line[2 * MAX_PACKET + 2];
  while (fgets(line, sizeof line, stdin)) {
    int length = 0;
    while (length < MAX_PACKET && sscanf(line + 2 * length, "%2hhx", packet + length) == 1) length++;
    checked(write(tun, packet, length), "inject");
  }
}

int main(void) {
  alarm(LIFETIME_SECONDS);
  int tun = checked(open("/dev/net/tun", O_RDWR), "/dev/net/tun");
  struct ifreq device = {.ifr_name = "tun0", .ifr_flags = IFF_TUN | IFF_NO_PI};
  checked(ioctl(tun, TUNSETIFF, &device), "TUNSETIFF");

  // The wildcard of IPv6 takes IPv4 too.
  int listener = checked(socket(AF_INET6, SOCK_STREAM, 0), "socket");
  struct sockaddr_in6 address = {.sin6_family = AF_INET6, .sin6_port = htons(ECHO_PORT)};
  checked(bind(listener, (struct sockaddr *)&address, sizeof address), "bind");
  checked(listen(listener, 1), "listen");

  pthread_t echo, printer;
  pthread_create(&echo, NULL, serve_echo, &listener);
  pthread_create(&printer, NULL, print_packets, &tun);
  fprintf(stderr, "ready\n");
  inject_packets(tun);
}
