package e2e

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/bcrypt"
	"google.golang.org/grpc/metadata"

	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

func TestAccess(t *testing.T) {
	t.Parallel()
	labelled := func(leaf1, leaf2 string) []testbed.Target {
		return []testbed.Target{{Name: "leaf1", Settings: "labels: {role: leaf, site: " + leaf1 + "}"}, {Name: "leaf2", Settings: "labels: {role: leaf, site: " + leaf2 + "}"}}
	}
	bed := testbed.Start(t, testbed.Options{Targets: labelled("ams", "fra"), Flags: []string{"--ui-listen", "127.0.0.1:0", "--allow-host", "lab.example"}})

	t.Run("no listener answers a foreign web page", func(t *testing.T) {
		get := func(url, host, origin string) (int, error) {
			request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
			require.NoError(t, err)
			request.Host = host
			request.Header.Set("Origin", origin)
			response, err := http.DefaultClient.Do(request)
			if err != nil {
				return 0, err
			}
			return response.StatusCode, response.Body.Close()
		}
		at := bed.Addresses()
		for _, url := range []string{at.UI, at.UI + "/api/v1/namespaces/default/workflows", "http://" + at.HTTP + "/metrics"} {
			for from, want := range map[[2]string]int{
				{"localhost", ""}: http.StatusOK, {"lab.example", "https://lab.example"}: http.StatusOK,
				{"other.example", ""}: http.StatusForbidden, {"localhost", "http://other.example"}: http.StatusForbidden,
			} {
				code, err := get(url, from[0], from[1])
				require.NoError(t, err)
				assert.Equal(t, want, code, "%s from %q", url, from)
			}
		}
		for _, address := range []string{at.GNMI, at.Temporal} {
			_, err := get("http://"+address+"/api/v1/namespaces", "other.example", "")
			assert.Error(t, err, "it speaks only gRPC, which no browser does without TLS")
		}
	})

	t.Run("rights follow labels", func(t *testing.T) {
		hash, err := bcrypt.GenerateFromPassword([]byte(userPassword), bcrypt.MinCost)
		require.NoError(t, err)
		users := fmt.Sprintf(`auth: {users: {admin: {password_hash: %q, read_write: ["*"]}, bob: {password_hash: %[1]q, hide_secrets: false, read_write: ["role=leaf,site=ams"]}}}`, hash)
		as := func(name string, args ...string) testbed.Result {
			return testbed.Exec(t, []string{"LOCKSTEP_SERVER=" + bed.Addresses().GNMI, "LOCKSTEP_USERNAME=" + name, "LOCKSTEP_PASSWORD=" + userPassword}, testbed.Binary(t), args...)
		}
		bed.Configure(testbed.Options{Targets: labelled("ams", "fra"), Config: users})
		bed.MustRun("reload") // It takes its own caller's rights away.
		assert.Zero(t, as("bob", "set", "leaf1", domainPath, "his").Status)
		assert.Contains(t, as("bob", "set", "leaf2", domainPath, "denied").Stderr, "bob may not change")
		assert.Contains(t, as("bob", "set", "role=leaf", domainPath, "denied").Stderr, "bob may not change")
		assert.NotContains(t, as("bob", "targets").Stdout, "leaf2")

		stream, err := gnmi.NewGNMIClient(bed.Conn()).Subscribe(metadata.AppendToOutgoingContext(patientContext(t), "username", "bob", "password", userPassword))
		require.NoError(t, err)
		require.NoError(t, stream.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: &gnmi.SubscriptionList{
			Prefix: &gnmi.Path{Target: "leaf1"}, Mode: gnmi.SubscriptionList_POLL,
			Subscription: []*gnmi.Subscription{{Path: &gnmi.Path{Elem: []*gnmi.PathElem{{Name: "system"}, {Name: "config"}}}}},
		}}}))
		_, err = stream.Recv()
		require.NoError(t, err)

		bed.Configure(testbed.Options{Targets: labelled("fra", "ams"), Config: users})
		require.Zero(t, as("admin", "reload").Status)
		for err == nil {
			_, err = stream.Recv()
		}
		assert.ErrorContains(t, err, "the rights of bob have changed")
		assert.Contains(t, as("bob", "set", "leaf1", domainPath, "denied").Stderr, "bob may not change")
		assert.Zero(t, as("bob", "set", "leaf2", domainPath, "his").Status)
	})
}
