FROM node:24-bookworm AS build
WORKDIR /app
COPY . .
RUN npm ci --ignore-scripts --no-audit --no-fund
RUN npm run build
# The build goes on without the addon, but this step does not.
RUN node dist/sealane.js build-native
RUN npm prune --omit=dev --ignore-scripts --no-audit --no-fund

FROM node:24-bookworm-slim
WORKDIR /app
COPY --from=build /app/package.json /app/LICENSE ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/packages/native/build packages/native/build
COPY --from=build /app/dist dist
RUN ln -s /app/dist/sealane.js /usr/local/bin/sealane
RUN install -d -o node -g node -m 700 /var/lib/sealane
# The image's user "node", as a number so that Kubernetes can tell that it is not root.
USER 1000:1000
ENV NODE_ENV=production
ENV SEALANE_HTTP_HOST=0.0.0.0 SEALANE_HTTP_PORT=8080
ENV SEALANE_WEBRTC_PORT=4000 SEALANE_STATE_DIR=/var/lib/sealane
EXPOSE 8080/tcp 4000/udp 9899/udp
HEALTHCHECK --interval=5s --timeout=5s --start-period=15s \
  CMD ["node", "-e", "fetch(`http://127.0.0.1:${process.env.SEALANE_HTTP_PORT}/healthz`).then(({ ok }) => process.exit(ok ? 0 : 1), () => process.exit(1))"]
ENTRYPOINT ["node", "/app/dist/sealane.js"]
CMD ["serve"]
