// An echo peer on the kernel's SCTP: plain, or with OpenSSL's DTLS as in RFC 6083.
//
//   echo-peer [-l] [-d NAME] [-p] [-a] [-n COUNT] [-k] HOST PORT
//
//   -l        listen, instead of connecting
//   -d NAME   DTLS, with NAME.pem and NAME.key; the other side needs a certificate from ca.pem
//   -p        send one plain message before the handshake
//   -a        prefer HMAC-SHA-256, and take no chunk that is not authenticated
//   -n COUNT  close after this many messages
//   -k        make that close an abort
//
// It prints a line for each message and sends it back on the same terms. It exits with 0 after a
// clean close.
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/sctp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { STREAMS = 16, BUFFER_SIZE = 1 << 20 };

static struct {
  int listens, sends_plain, authenticates_all, count, aborts;
  const char *name;
} options = {.count = -1};

static char message[BUFFER_SIZE];

static void require(int holds, const char *what) {
  if (holds) return;
  perror(what);
  ERR_print_errors_fp(stderr);
  exit(1);
}

static void set(int sctp, int level, int name, const void *value, socklen_t length) {
  require(setsockopt(sctp, level, name, value, length) == 0, "setsockopt");
}

static void authenticate_all(int sctp) {
  // Linux insists on SHA-1 in the list, as RFC 4895 §6.1 does, and uses the first that both have.
  struct {
    uint32_t count;
    uint16_t identifiers[2];
  } hmacs = {2, {SCTP_AUTH_HMAC_ID_SHA256, SCTP_AUTH_HMAC_ID_SHA1}};
  set(sctp, IPPROTO_SCTP, SCTP_HMAC_IDENT, &hmacs, sizeof hmacs);
  const uint8_t types[] = {0, 3, 4, 5, 6, 7, 8, 9, 10, 11, 192};
  for (size_t i = 0; i < sizeof types; i++) set(sctp, IPPROTO_SCTP, SCTP_AUTH_CHUNK, &types[i], 1);
}

static int associate(const char *host, const char *port) {
  struct addrinfo hints = {.ai_flags = AI_NUMERICHOST, .ai_socktype = SOCK_STREAM}, *address;
  require(getaddrinfo(host, port, &hints, &address) == 0, "getaddrinfo");
  int sctp = socket(address->ai_family, SOCK_STREAM, IPPROTO_SCTP);
  require(sctp >= 0, "socket");
  struct sctp_initmsg init = {.sinit_num_ostreams = STREAMS, .sinit_max_instreams = STREAMS};
  set(sctp, IPPROTO_SCTP, SCTP_INITMSG, &init, sizeof init);
  set(sctp, IPPROTO_SCTP, SCTP_NODELAY, &(int){1}, sizeof(int));
  if (options.name) set(sctp, IPPROTO_SCTP, SCTP_RECVRCVINFO, &(int){1}, sizeof(int));
  set(sctp, SOL_SOCKET, SO_SNDBUFFORCE, &(int){BUFFER_SIZE}, sizeof(int));
  if (options.authenticates_all) authenticate_all(sctp);
  // Making a BIO sets the options that the INIT must already show.
  if (options.name) BIO_free(BIO_new_dgram_sctp(sctp, BIO_NOCLOSE));

  if (!options.listens) {
    require(connect(sctp, address->ai_addr, address->ai_addrlen) == 0, "connect");
    return sctp;
  }
  require(bind(sctp, address->ai_addr, address->ai_addrlen) == 0 && listen(sctp, 1) == 0, "listen");
  puts("listening");
  int accepted = accept(sctp, NULL, NULL);
  require(accepted >= 0, "accept");
  close(sctp);
  return accepted;
}

static void print_message(int stream, uint32_t ppid, int flags, int length) {
  const char *order = flags & SCTP_UNORDERED ? "unordered" : "ordered";
  printf("stream %d, PPID %u, %s, %d bytes\n", stream, ntohl(ppid), order, length);
}

static void echo_plain(int sctp) {
  struct sctp_event_subscribe events = {.sctp_data_io_event = 1};
  set(sctp, IPPROTO_SCTP, SCTP_EVENTS, &events, sizeof events);
  for (int left = options.count; left != 0; left--) {
    struct sctp_sndrcvinfo info;
    int length = 0;
    for (int flags = 0; !(flags & MSG_EOR);) {
      flags = 0;
      int part = sctp_recvmsg(sctp, message + length, BUFFER_SIZE - length, NULL, 0, &info, &flags);
      require(part >= 0, "receive");
      if (part == 0) return;
      length += part;
    }
    print_message(info.sinfo_stream, info.sinfo_ppid, info.sinfo_flags, length);
    int sent = sctp_sendmsg(sctp, message, length, NULL, 0, info.sinfo_ppid,
                            info.sinfo_flags & SCTP_UNORDERED, info.sinfo_stream, 0, 0);
    require(sent == length, "send");
  }
}

static SSL *shake_hands(int sctp) {
  char cert[64], key[64];
  snprintf(cert, sizeof cert, "%s.pem", options.name);
  snprintf(key, sizeof key, "%s.key", options.name);
  SSL_CTX *context = SSL_CTX_new(DTLS_method());
  require(SSL_CTX_use_certificate_chain_file(context, cert) == 1 &&
              SSL_CTX_use_PrivateKey_file(context, key, SSL_FILETYPE_PEM) == 1 &&
              SSL_CTX_load_verify_file(context, "ca.pem") == 1,
          "certificates");
  SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
  SSL_CTX_set_options(context, SSL_OP_ALLOW_CLIENT_RENEGOTIATION);

  SSL *ssl = SSL_new(context);
  BIO *bio = BIO_new_dgram_sctp(sctp, BIO_NOCLOSE);
  require(bio != NULL, "BIO_new_dgram_sctp");
  SSL_set_bio(ssl, bio, bio);
  require((options.listens ? SSL_accept(ssl) : SSL_connect(ssl)) == 1, "handshake");
  return ssl;
}

static void echo_protected(SSL *ssl) {
  BIO *bio = SSL_get_rbio(ssl);
  for (int left = options.count; left != 0; left--) {
    int length;
    do length = SSL_read(ssl, message, BUFFER_SIZE);
    while (SSL_get_error(ssl, length) == SSL_ERROR_WANT_READ);
    if (SSL_get_error(ssl, length) == SSL_ERROR_ZERO_RETURN) break;
    require(length > 0, "SSL_read");

    struct bio_dgram_sctp_rcvinfo in;
    BIO_ctrl(bio, BIO_CTRL_DGRAM_SCTP_GET_RCVINFO, sizeof in, &in);
    print_message(in.rcv_sid, in.rcv_ppid, in.rcv_flags, length);
    struct bio_dgram_sctp_sndinfo out = {
        .snd_sid = in.rcv_sid, .snd_flags = in.rcv_flags & SCTP_UNORDERED, .snd_ppid = in.rcv_ppid};
    BIO_ctrl(bio, BIO_CTRL_DGRAM_SCTP_SET_SNDINFO, sizeof out, &out);
    require(SSL_write(ssl, message, length) == length, "SSL_write");
  }
  if (options.aborts) return;
  // The second call waits for the other side's close_notify.
  if (SSL_shutdown(ssl) == 0) require(SSL_shutdown(ssl) == 1, "SSL_shutdown");
}

int main(int argc, char **argv) {
  setvbuf(stdout, NULL, _IOLBF, 0);
  for (int flag; (flag = getopt(argc, argv, "ld:pan:k")) != -1;) {
    if (flag == 'l') options.listens = 1;
    else if (flag == 'd') options.name = optarg;
    else if (flag == 'p') options.sends_plain = 1;
    else if (flag == 'a') options.authenticates_all = 1;
    else if (flag == 'n') options.count = atoi(optarg);
    else if (flag == 'k') options.aborts = 1;
    else return 2;
  }
  if (argc - optind != 2) return 2;

  int sctp = associate(argv[optind], argv[optind + 1]);
  if (options.sends_plain) require(write(sctp, "plain\n", 6) == 6, "write");
  if (options.name) echo_protected(shake_hands(sctp));
  else echo_plain(sctp);
  if (options.aborts) set(sctp, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger));
  close(sctp);
  puts("closed");
  return 0;
}
