# syntax=docker/dockerfile:1
# Trixie, because uWebSockets.js needs glibc 2.38. UWS_VERSION has binaries for Node 22, 24 and 26.
ARG NODE_IMAGE=node:24-trixie-slim

FROM ${NODE_IMAGE} AS build
RUN apt-get update && apt-get install --yes --no-install-recommends g++ make python3
WORKDIR /app
ENV JOBS=max npm_config_nodedir=/usr/local
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts && npm rebuild better-sqlite3 bcrypto
COPY . .
RUN node tools/build.mjs && npm prune --omit=dev --ignore-scripts
# Truffle's uWebSockets.js has no binary for this Node, and the compiler's leftovers are large.
RUN rm -rf node_modules/@trufflesuite node_modules/*/build/Release/obj* dist/tools dist/bench

# The official package is published only on GitHub, with a binary for every system.
ARG UWS_VERSION=v20.69.0
ADD https://github.com/uNetworking/uWebSockets.js.git#${UWS_VERSION} node_modules/uWebSockets.js
RUN binary=$(node --print '`uws_linux_${process.arch}_${process.versions.modules}.node`') \
  && find node_modules/uWebSockets.js -name '*.node' ! -name "$binary" -delete \
  && { test -f "node_modules/uWebSockets.js/$binary" \
  || { echo "uWebSockets.js $UWS_VERSION has no binary for Node $(node --version). Change UWS_VERSION or NODE_IMAGE."; exit 1; }; }

FROM ${NODE_IMAGE}
# For backups in embedded mode.
RUN apt-get update && apt-get install --yes --no-install-recommends sqlite3 && rm -rf /var/lib/apt/lists/*
WORKDIR /app
COPY --from=build /app/package.json /app/LICENSE ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY --from=build /app/examples examples
RUN ln -s /app/dist/scripts/rookery.js /usr/local/bin/rookery && install -d -o node -g node -m 700 /data
# The node user, by number, so that Kubernetes can tell that it is not root.
USER 1000:1000
# Fail the build rather than fall back to a slower library.
RUN node --eval "require('uWebSockets.js'); require('bcrypto/lib/native/schnorr'); require('better-sqlite3')(':memory:')"
# Its default of 4 KiB would refuse a browser with many cookies.
ENV UWS_HTTP_MAX_HEADERS_SIZE=16384
ENV NODE_ENV=production DATA_DIR=/data TRANSPORT=uws VERIFIER=native METRICS_PORT=9100
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=10s --start-period=30s \
  CMD ["node", "--eval", "fetch(`http://127.0.0.1:${process.env.METRICS_PORT}/health`).then((response) => process.exit(response.ok ? 0 : 1))"]
ENTRYPOINT ["rookery"]
CMD ["start"]
