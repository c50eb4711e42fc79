// A DTLS peer on Mbed TLS with its default settings, for mbedtls.test.ts.
//
//     mbedtls-echo client|server CERTIFICATE KEY REMOTE_PORT
//
// It prints the port that it has on loopback, and then each record that it receives in hex. It sends
// each record back. Like a WebRTC stack, it takes any certificate and leaves the judging to others.

#include <arpa/inet.h>
#include <mbedtls/ctr_drbg.h>
#include <mbedtls/entropy.h>
#include <mbedtls/error.h>
#include <mbedtls/net_sockets.h>
#include <mbedtls/ssl.h>
#include <mbedtls/ssl_cookie.h>
#include <mbedtls/timing.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int check(int result) {
  if (result >= 0) return result;
  char text[200];
  mbedtls_strerror(result, text, sizeof text);
  printf("failed: %s\n", text);
  exit(1);
}

static int open_socket(int remote_port) {
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  socklen_t length = sizeof address;
  int fd = check(socket(AF_INET, SOCK_DGRAM, 0));
  check(bind(fd, (struct sockaddr *)&address, length));
  check(getsockname(fd, (struct sockaddr *)&address, &length));
  int own_port = ntohs(address.sin_port);
  address.sin_port = htons(remote_port);
  check(connect(fd, (struct sockaddr *)&address, length));
  printf("port %d\n", own_port);
  return fd;
}

int main(int count, char **arguments) {
  if (count != 5) return 2;
  setvbuf(stdout, NULL, _IOLBF, 0);
  int is_server = strcmp(arguments[1], "server") == 0;

  // Static objects start as zeros, which is all that most of the _init functions do.
  static mbedtls_entropy_context entropy;
  static mbedtls_ctr_drbg_context random;
  static mbedtls_x509_crt certificate;
  static mbedtls_pk_context key;
  static mbedtls_ssl_cookie_ctx cookies;
  static mbedtls_ssl_config config;
  static mbedtls_ssl_context ssl;
  static mbedtls_timing_delay_context timer;
  mbedtls_entropy_init(&entropy);
  mbedtls_ctr_drbg_init(&random);
  mbedtls_ssl_cookie_init(&cookies);
  check(mbedtls_ctr_drbg_seed(&random, mbedtls_entropy_func, &entropy, NULL, 0));
  check(mbedtls_x509_crt_parse_file(&certificate, arguments[2]));
  check(mbedtls_pk_parse_keyfile(&key, arguments[3], NULL));
  check(mbedtls_ssl_cookie_setup(&cookies, mbedtls_ctr_drbg_random, &random));

  check(mbedtls_ssl_config_defaults(&config, is_server ? MBEDTLS_SSL_IS_SERVER : MBEDTLS_SSL_IS_CLIENT,
                                    MBEDTLS_SSL_TRANSPORT_DATAGRAM, MBEDTLS_SSL_PRESET_DEFAULT));
  mbedtls_ssl_conf_rng(&config, mbedtls_ctr_drbg_random, &random);
  mbedtls_ssl_conf_authmode(&config, MBEDTLS_SSL_VERIFY_OPTIONAL);
  mbedtls_ssl_conf_dtls_cookies(&config, mbedtls_ssl_cookie_write, mbedtls_ssl_cookie_check, &cookies);
  check(mbedtls_ssl_conf_own_cert(&config, &certificate, &key));
  check(mbedtls_ssl_setup(&ssl, &config));

  mbedtls_net_context net = {open_socket(atoi(arguments[4]))};
  mbedtls_ssl_set_bio(&ssl, &net, mbedtls_net_send, NULL, mbedtls_net_recv_timeout);
  mbedtls_ssl_set_timer_cb(&ssl, &timer, mbedtls_timing_set_delay, mbedtls_timing_get_delay);

  int result;
  do {
    check(mbedtls_ssl_session_reset(&ssl));
    if (is_server) check(mbedtls_ssl_set_client_transport_id(&ssl, (const unsigned char *)"peer", 4));
    do result = mbedtls_ssl_handshake(&ssl);
    while (result == MBEDTLS_ERR_SSL_WANT_READ);
  } while (result == MBEDTLS_ERR_SSL_HELLO_VERIFY_REQUIRED);
  check(result);

  for (;;) {
    static unsigned char record[16384];
    int length = mbedtls_ssl_read(&ssl, record, sizeof record);
    if (length == MBEDTLS_ERR_SSL_WANT_READ) continue;
    if (check(length) == 0) return 0;
    printf("received ");
    for (int index = 0; index < length; index++) printf("%02x", record[index]);
    printf("\n");
    check(mbedtls_ssl_write(&ssl, record, length));
  }
}
