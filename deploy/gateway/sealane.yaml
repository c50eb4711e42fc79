# What both gateways of docker-compose.yml share. Every key is in docs/reference/configuration.md.

http:
  # The gateways' HTTP ports are not published, so only the load balancer comes from here.
  trustedProxies: [uniquelocal, loopback]

auth:
  # The rights of DTLS over SCTP peers. "client" is the development certificate in the volume.
  certificates:
    - name: client
      publish: ["*"]
      subscribe: ["*"]
