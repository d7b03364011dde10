package onos_test

import (
	"context"
	"errors"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/onosproject/onos-api/go/onos/config/admin"
	onos "github.com/onosproject/onos-api/go/onos/config/v2"
	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// client has onos-api's generated clients, on one server.
type client struct {
	*testbed.Bed
	admin.ConfigAdminServiceClient
	admin.TransactionServiceClient
	admin.ConfigurationServiceClient
	gnmi.GNMIClient
	ctx context.Context
}

// start gives the model an onos type and version.
func start(t *testing.T, o testbed.Options, typeAndVersion string) client {
	c := client{Bed: testbed.New(t, o)}
	c.editConfig(t, "main: {", "main: {onos: {"+typeAndVersion+"}, ")
	c.Start()
	var cancel context.CancelFunc
	c.ctx, cancel = context.WithTimeout(t.Context(), testbed.Patience)
	t.Cleanup(cancel)
	c.ConfigAdminServiceClient, c.TransactionServiceClient = admin.NewConfigAdminServiceClient(c.Conn()), admin.NewTransactionServiceClient(c.Conn())
	c.ConfigurationServiceClient, c.GNMIClient = admin.NewConfigurationServiceClient(c.Conn()), gnmi.NewGNMIClient(c.Conn())
	return c
}

func (c client) editConfig(t *testing.T, old, replacement string) {
	text, err := os.ReadFile(c.ConfigFile())
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(c.ConfigFile(), []byte(strings.Replace(string(text), old, replacement, 1)), 0o600))
}

func at(t *testing.T, target, text string) *gnmi.Path {
	p, err := path.Parse(text)
	require.NoError(t, err)
	return &gnmi.Path{Target: target, Elem: p.Proto().Elem}
}

func update(t *testing.T, target, text, json string, extensions ...*gnmi_ext.Extension) *gnmi.SetRequest {
	value := &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonVal{JsonVal: []byte(json)}}
	return &gnmi.SetRequest{Update: []*gnmi.Update{{Path: at(t, target, text), Val: value}}, Extension: extensions}
}

func registered(id gnmi_ext.ExtensionID, payload []byte) *gnmi_ext.Extension {
	return &gnmi_ext.Extension{Ext: &gnmi_ext.Extension_RegisteredExt{RegisteredExt: &gnmi_ext.RegisteredExtension{Id: id, Msg: payload}}}
}

func naming(t *testing.T, target string, kind onos.TargetType, version onos.TargetVersion) *gnmi_ext.Extension {
	payload, err := (&onos.TargetVersionOverrides{Overrides: map[string]*onos.TargetTypeVersion{target: {TargetType: kind, TargetVersion: version}}}).Marshal()
	require.NoError(t, err)
	return registered(onos.TargetVersionOverridesID, payload)
}

func (c client) mustSet(t *testing.T, req *gnmi.SetRequest) (info onos.TransactionInfo) {
	t.Helper()
	resp, err := c.Set(c.ctx, req)
	require.NoError(t, err)
	require.NoError(t, info.Unmarshal(resp.Extension[0].GetRegisteredExt().Msg))
	return info
}

func (c client) transaction(t *testing.T, i onos.Index) *onos.Transaction {
	resp, err := c.GetTransaction(c.ctx, &admin.GetTransactionRequest{Index: i})
	require.NoError(t, err)
	return resp.Transaction
}

func (c client) configuration(t *testing.T, id onos.ConfigurationID) *onos.Configuration {
	resp, err := c.GetConfiguration(c.ctx, &admin.GetConfigurationRequest{ConfigurationID: id})
	require.NoError(t, err)
	return resp.Configuration
}

func (c client) selection(t *testing.T, target, text string, draft *gnmi.SetRequest) []string {
	resp, err := c.LeafSelectionQuery(c.ctx, &admin.LeafSelectionQueryRequest{Target: target, SelectionPath: text, ChangeContext: draft})
	require.NoError(t, err)
	return resp.Selection
}

func must[T any](t *testing.T, call func() (T, error)) T {
	t.Helper()
	result, err := call()
	require.NoError(t, err)
	return result
}

func drain[T any](t *testing.T, recv func() (T, error)) (all []T) {
	for {
		m, err := recv()
		if errors.Is(err, io.EOF) {
			return all
		}
		require.NoError(t, err)
		all = append(all, m)
	}
}

func requireStatus(t *testing.T, err error, code codes.Code, text string) {
	t.Helper()
	require.Equal(t, code.String(), status.Code(err).String(), "%v", err)
	require.ErrorContains(t, err, text)
}
