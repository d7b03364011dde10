package onos

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"slices"
	"sync"

	gogo "github.com/gogo/protobuf/proto"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"
)

// Describe copies onos-api's definitions from gogo's registry into the one that server reflection reads.
// Without them, a client that describes every listed service would fail.
func Describe() error { return described() }

var described = sync.OnceValue(func() error { return describe(protoFile) })

func describe(name string) error {
	if _, err := protoregistry.GlobalFiles.FindFileByPath(name); err == nil {
		return nil
	}
	file, err := gogoFile(name)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	// That file only has options for the generator.
	file.Dependency = slices.DeleteFunc(file.Dependency, func(name string) bool { return name == "gogoproto/gogo.proto" })
	for _, dependency := range file.Dependency {
		if err := describe(dependency); err != nil {
			return err
		}
	}
	desc, err := protodesc.NewFile(file, protoregistry.GlobalFiles)
	if err != nil {
		return err
	}
	return protoregistry.GlobalFiles.RegisterFile(desc)
}

func gogoFile(name string) (*descriptorpb.FileDescriptorProto, error) {
	unzipped, err := gzip.NewReader(bytes.NewReader(gogo.FileDescriptor(name)))
	if err != nil {
		return nil, err
	}
	raw, err := io.ReadAll(unzipped)
	if err != nil {
		return nil, err
	}
	file := &descriptorpb.FileDescriptorProto{}
	return file, proto.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(raw, file)
}
