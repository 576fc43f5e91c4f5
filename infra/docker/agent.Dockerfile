# UNTRIED: this has never been built. From the root of a clone:
#   docker build -f infra/docker/agent.Dockerfile -t laneway-agent .
# It holds no engine: the agent installs one under /data. For a GPU, give BASE an Ubuntu image with CUDA or ROCm.
ARG BASE=ubuntu:24.04

FROM node:22-bookworm-slim AS build
WORKDIR /src
COPY . .
RUN npm run build

FROM ${BASE}
# What engines need to be installed, built and run. tini reaps their orphans.
RUN apt-get update \
  && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
    build-essential ca-certificates cmake git libgomp1 python3 python3-dev python3-venv tini \
  && rm -rf /var/lib/apt/lists/* \
  && useradd --create-home --home-dir /data laneway
COPY --from=build /usr/local/bin/node /usr/local/bin/node
COPY --from=build /usr/local/lib/node_modules/npm /usr/local/lib/node_modules/npm
COPY --from=build /src/dist/assets/agent/laneway.mjs /opt/laneway.mjs
# npm fetches the source of llama.cpp, where no release fits.
RUN ln -s /opt/laneway.mjs /usr/local/bin/laneway \
  && ln -s /usr/local/lib/node_modules/npm/bin/npm-cli.js /usr/local/bin/npm
# As the installed agent has it: glibc then gives freed memory back.
ENV MALLOC_MMAP_THRESHOLD_=131072
USER laneway
WORKDIR /data
VOLUME /data
ENTRYPOINT ["tini", "--", "laneway"]
CMD ["agent"]
