# From the repository's root: docker build -f deploy/Dockerfile -t forepace .
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo build --release --locked -p forepace \
    && cp target/release/forepace /forepace \
    && install -d -m 0700 /volume/forepace

# The C runtime and the root certificates, with no shell.
FROM gcr.io/distroless/cc-debian12:nonroot
COPY --from=build /forepace /usr/local/bin/forepace
COPY --from=build --chown=65532:65532 /volume /var/lib/state
USER 65532:65532
# The data directory is $XDG_STATE_HOME/forepace: inside the volume, so that the daemon can own it and keep it private.
ENV XDG_STATE_HOME=/var/lib/state
VOLUME /var/lib/state
EXPOSE 7411 7412
ENTRYPOINT ["/usr/local/bin/forepace"]
CMD ["serve"]
