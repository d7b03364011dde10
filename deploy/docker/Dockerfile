# From the repository's root: docker build -f deploy/docker/Dockerfile -t lockstep .
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN make build && mkdir /data

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /src/bin/lockstep /usr/local/bin/lockstep
COPY --from=build --chown=65532:65532 /data /var/lib/lockstep
USER 65532:65532
WORKDIR /var/lib/lockstep
EXPOSE 9339 9340 9341
ENTRYPOINT ["/usr/local/bin/lockstep"]
# Listening beyond loopback needs "tls" and "auth" in the configuration file.
CMD ["serve", "--config", "/etc/lockstep/lockstep.yaml", "--data", "/var/lib/lockstep", "--listen", ":9339", "--http-listen", ":9340", "--console-listen", ":9341", "--output", "json"]
