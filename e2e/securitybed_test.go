package e2e

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/bcrypt"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	reflection "google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/lockstep-config/lockstep/internal/server/onos"
	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/testkit/certtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

const (
	userPassword   = "planted-user-password"
	devicePassword = "planted-device-password"
)

// securedBed is a server with TLS, on the devices leaf1 and spine1. Its users are admin, viewer, who
// reads everything, and leafops, who has the leaves. The certificate "robot" has the spines.
type securedBed struct {
	*testbed.Bed
	ca *certtest.Certificate
}

func startSecured(t *testing.T, more ...testbed.Target) securedBed {
	ca := certtest.NewCA(t)
	own, device := ca.Issue(t, "lockstep"), ca.Issue(t, "spine1")
	hash, err := bcrypt.GenerateFromPassword([]byte(userPassword), bcrypt.MinCost)
	require.NoError(t, err)
	spine := testbed.Target{
		Name: "spine1",
		Device: simulator.Options{Username: "lockstep", Password: devicePassword, TLS: &tls.Config{
			Certificates: []tls.Certificate{device.TLS}, ClientCAs: ca.Pool(), ClientAuth: tls.RequireAndVerifyClientCert,
		}},
		Settings: fmt.Sprintf(`labels: {role: core}, username: lockstep, password: "${DEVICE_PASSWORD}", tls: {ca: %q, cert: %q, key: %q}`, ca.CertFile, own.CertFile, own.KeyFile),
	}
	bed := testbed.New(t, testbed.Options{Targets: append(more, testbed.Target{Name: "leaf1"}, spine), Flags: []string{"--log-level", "debug"}, Config: fmt.Sprintf(`
tls: {cert: %q, key: %q, client_ca: %q, client_cert_optional: true}
auth:
  users:
    admin: {password_hash: %q, read_write: ["*"]}
    viewer: {password_hash: %[4]q, read_only: ["*"]}
    leafops: {password_hash: %[4]q, read_write: ["leaf*"]}
  certificates:
    robot: {read_write: ["spine*"]}`, own.CertFile, own.KeyFile, ca.CertFile, hash)})
	bed.Env = []string{"DEVICE_PASSWORD=" + devicePassword}
	bed.Start()
	return securedBed{Bed: bed, ca: ca}
}

// textClient calls any method, with requests and answers in protobuf's text form.
type textClient struct {
	t    *testing.T
	conn *grpc.ClientConn
	md   metadata.MD
}

func (b securedBed) caller(t *testing.T, certificates ...tls.Certificate) textClient {
	config := &tls.Config{RootCAs: b.ca.Pool(), Certificates: certificates}
	conn, err := grpc.NewClient(b.Addresses().GNMI, grpc.WithTransportCredentials(credentials.NewTLS(config)))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, conn.Close()) })
	return textClient{t: t, conn: conn}
}

func (b securedBed) user(t *testing.T, name string) textClient {
	c := b.caller(t)
	c.md = metadata.Pairs("username", name, "password", userPassword)
	return c
}

func (c textClient) context() (context.Context, context.CancelFunc) {
	return context.WithTimeout(metadata.NewOutgoingContext(c.t.Context(), c.md), testbed.Patience)
}

// call returns all answers of a method, or only the first of those whose stream never ends.
func (c textClient) call(name protoreflect.FullName, request string) (answers string, err error) {
	require.NoError(c.t, onos.Describe())
	found, err := protoregistry.GlobalFiles.FindDescriptorByName(name)
	require.NoError(c.t, err)
	method := found.(protoreflect.MethodDescriptor)
	in, out := dynamicpb.NewMessage(method.Input()), dynamicpb.NewMessage(method.Output())
	require.NoError(c.t, prototext.Unmarshal([]byte(request), in), "%s: %s", name, request)
	ctx, cancel := c.context()
	defer cancel()
	stream, err := c.conn.NewStream(ctx, &grpc.StreamDesc{ServerStreams: true}, fmt.Sprintf("/%s/%s", name.Parent(), name.Name()))
	if err != nil {
		return "", err
	}
	_ = stream.SendMsg(in) // If it fails, RecvMsg says why.
	for err = stream.RecvMsg(out); err == nil; err = stream.RecvMsg(out) {
		if answers += prototext.Format(out); name.Name() == "Follow" && strings.Contains(answers, "transaction") || strings.HasPrefix(string(name.Name()), "Watch") {
			break
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return answers, err
}

func (c textClient) must(name protoreflect.FullName, request string) string {
	c.t.Helper()
	answers, err := c.call(name, request)
	require.NoError(c.t, err, name)
	return answers
}

// methods returns those of every service that server reflection lists.
func (c textClient) methods() (names []protoreflect.FullName) {
	var listed reflection.ServerReflectionResponse
	require.NoError(c.t, prototext.Unmarshal([]byte(c.must("grpc.reflection.v1.ServerReflection.ServerReflectionInfo", `list_services:""`)), &listed))
	for _, service := range listed.GetListServicesResponse().GetService() {
		found, err := protoregistry.GlobalFiles.FindDescriptorByName(protoreflect.FullName(service.Name))
		require.NoError(c.t, err, "import the package of %s", service.Name)
		methods := found.(protoreflect.ServiceDescriptor).Methods()
		for n := range methods.Len() {
			names = append(names, methods.Get(n).FullName())
		}
	}
	return names
}

func systemSetText(target, leaf, value string) string {
	return fmt.Sprintf(`prefix{target:%q} update{path{elem{name:"system"} elem{name:"config"} elem{name:%q}} val{string_val:%q}} `, target, leaf, value)
}
