// Package browse is the protocol of the service that pages the management service's answers, generated from browse.proto.
package browse

//go:generate sh -c "protoc -I ../.. --plugin=protoc-gen-go=$(go tool -n protoc-gen-go) --plugin=protoc-gen-go-grpc=$(go tool -n protoc-gen-go-grpc) --go_out=paths=source_relative:../.. --go-grpc_out=paths=source_relative:../.. api/browse/browse.proto"
