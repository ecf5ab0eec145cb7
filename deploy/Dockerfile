# Build from the repository's root: docker build -f deploy/Dockerfile -t spid-rao .
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN apt-get update \
    && apt-get install -y --no-install-recommends jq \
    && cargo build --release --locked -p rao-office -p idp-raoic \
    && deploy/notices /notices

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 10001 rao \
    && install -d -o rao -m 700 /data
COPY --from=build /source/target/release/rao-office /source/target/release/idp-raoic /usr/local/bin/
COPY --from=build /source/LICENSE /source/NOTICE /notices/THIRD-PARTY-NOTICES /usr/share/doc/spid-rao/
COPY --from=build /source/shared/places/NOTICE /usr/share/doc/spid-rao/shared/places/
USER rao
# This folder holds the settings, the keyring and the seal.
WORKDIR /data
VOLUME /data
CMD ["rao-office", "serve"]
