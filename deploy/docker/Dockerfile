# From the repository's root, out of the source:
#   docker build -f deploy/docker/Dockerfile -t lockstep .
# Or out of the archive that "make dist" leaves in dist/. That pulls no image, and takes the authorities
# that Lockstep trusts from ca-certificates.crt in the folder that you name:
#   docker build -f deploy/docker/Dockerfile -t lockstep --build-arg FROM=dist --build-context certificates=/etc/ssl/certs .
ARG FROM=source

FROM golang:1.26 AS source
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN make build && mkdir /lockstep-source /data && mv bin/lockstep /lockstep-source

# The build context of this name takes its place.
FROM scratch AS certificates

FROM scratch AS dist
ARG TARGETARCH
ADD dist/lockstep-*-linux-${TARGETARCH}.tar.gz /
WORKDIR /data
COPY --from=certificates ca-certificates.crt /etc/ssl/certs/

FROM ${FROM} AS build

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /lockstep-*/lockstep /usr/local/bin/lockstep
COPY --from=build --chown=65532:65532 /data /var/lib/lockstep
USER 65532:65532
WORKDIR /var/lib/lockstep
# gNMI and the management API; health and metrics; the console and the HTTP API.
EXPOSE 9339 9340 9341
ENTRYPOINT ["/usr/local/bin/lockstep"]
# Listening beyond loopback needs "tls" and "auth" in the configuration file.
CMD ["serve", "--config", "/etc/lockstep/lockstep.yaml", "--data", "/var/lib/lockstep", "--listen", ":9339", "--http-listen", ":9340", "--console-listen", ":9341", "--output", "json"]
