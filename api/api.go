// Package api is the management service's protocol, generated from management.proto.
// Go programs use it through package starter.
package api

// Mask is shown in the place of a secret.
const Mask = "(secret)"

//go:generate sh -c "protoc -I .. --plugin=protoc-gen-go=$(go tool -n protoc-gen-go) --plugin=protoc-gen-go-grpc=$(go tool -n protoc-gen-go-grpc) --go_out=paths=source_relative:.. --go-grpc_out=paths=source_relative:.. api/management.proto"
