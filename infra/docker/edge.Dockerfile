# UNTRIED: this has never been built. From the root of a clone:
#   docker build -f infra/docker/edge.Dockerfile -t laneway-edge .

# Debian, since workerd needs glibc.
FROM node:22-bookworm-slim AS build
WORKDIR /src
COPY . .
RUN npm run build && npm pack --pack-destination /tmp

FROM node:22-bookworm-slim
# workerd reads the system's authorities to reach clouds. tini reaps the watchdogs.
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates tini && rm -rf /var/lib/apt/lists/*
RUN --mount=from=build,source=/tmp,target=/build npm install --global /build/laneway-*.tgz && npm cache clean --force
RUN install -d -o node -g node -m 700 /data
USER node
# The default data folder is then /data/laneway, for `docker exec ... laneway` too.
ENV XDG_DATA_HOME=/data
VOLUME /data
EXPOSE 8787
HEALTHCHECK CMD ["node", "-e", "fetch('http://127.0.0.1:8787/health').then((r) => process.exit(r.ok ? 0 : 1))"]
ENTRYPOINT ["tini", "--", "laneway"]
CMD ["serve", "--host", "0.0.0.0"]
