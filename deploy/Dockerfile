# Build from the repository's root: docker build -f deploy/Dockerfile -t spid-rao .
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --bin rao-office --bin idp-raoic

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 10001 rao \
    && install -d -o rao -m 700 /data
COPY --from=build /source/target/release/rao-office /source/target/release/idp-raoic /usr/local/bin/
USER rao
# This folder holds the settings, the keyring and the seal.
WORKDIR /data
VOLUME /data
CMD ["rao-office", "serve"]
