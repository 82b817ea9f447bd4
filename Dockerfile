FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --bin watchfire

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --create-home --home-dir /var/lib/watchfire watchfire
COPY --from=build /source/target/release/watchfire /usr/local/bin/
USER watchfire
WORKDIR /var/lib/watchfire
EXPOSE 9464
ENTRYPOINT ["watchfire"]
CMD ["run", "--config", "/etc/watchfire/watchfire.toml"]
