package e2e

import (
	"fmt"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/store/datadir"
	"github.com/lockstep-config/lockstep/internal/testkit/pgtest"
	"github.com/lockstep-config/lockstep/internal/testkit/storetest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

func awaitReadiness(t *testing.T, s *testbed.Server, want string) {
	t.Helper()
	testbed.Eventually(t, func() error {
		response, err := http.Get("http://" + s.Addresses().HTTP + "/readyz")
		require.NoError(t, err)
		defer response.Body.Close()
		text, err := io.ReadAll(response.Body)
		if err == nil && strings.TrimSpace(string(text)) != want {
			err = fmt.Errorf("/readyz says %q", text)
		}
		return err
	})
}

func connectPostgres(t *testing.T, url string) *pgx.Conn {
	conn, err := pgx.Connect(t.Context(), url)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.PgConn().Conn().Close() }) // Its server may be gone.
	return conn
}

func TestPostgresAsItIsDeployed(t *testing.T) {
	t.Parallel()
	primary := pgtest.Start(t)

	t.Run("a store that has moved is not served", func(t *testing.T) {
		bed := testbed.New(t, testbed.Options{Targets: testbed.Targets("leaf1")})
		unlock, err := datadir.Lock(bed.Data())
		require.NoError(t, err)
		require.NoError(t, unlock())
		opens := func(location string) {
			s, err := store.Open(t.Context(), location, nil)
			require.NoError(t, err)
			require.NoError(t, s.Close())
		}
		fresh, err := store.Open(t.Context(), datadir.Store(bed.Data()), nil)
		require.NoError(t, err)
		storetest.Fill(t, fresh, "leaf1", 1)
		require.NoError(t, fresh.Close())
		url := strings.Replace(primary.Database(t), "lockstep@", "lockstep:planted@", 1) + "&password=planted"
		bed.MustRun("migrate", "--data", bed.Data(), "--store", url)

		r := testbed.Exec(t, nil, testbed.Binary(t), slices.Concat([]string{"serve", "--config", bed.ConfigFile(), "--data", bed.Data()}, anyPorts)...)
		require.Equal(t, 1, r.Status)
		assert.Contains(t, r.Stderr, "has moved to postgres://lockstep@"+primary.Address()+"/test")
		assert.NotContains(t, r.Stderr, "planted")
		require.Zero(t, testbed.Exec(t, nil, "sh", "-c", regexp.MustCompile(`run "(.*)"`).FindStringSubmatch(r.Stderr)[1]).Status)
		opens(datadir.Store(bed.Data()))

		assert.Contains(t, runRefused(t, bed, "migrate", "--data", bed.Data(), "--store", url), "already holds a store")
		opens(datadir.Store(bed.Data()))
	})

	t.Run("a node behind PgBouncer loses the lock when it goes silent", func(t *testing.T) {
		url := strings.Replace(primary.Database(t), primary.Address(), primary.Bouncer(), 1)
		var nodes [2]*store.Store
		for n := range nodes {
			var err error
			nodes[n], err = store.Open(t.Context(), url, nil)
			require.NoError(t, err)
			defer nodes[n].Close()
		}
		locked, resume := make(chan struct{}), make(chan struct{})
		defer close(resume)
		go func() {
			_ = nodes[0].Step(t.Context(), func(*store.State) error { // It fails, since its session is ended.
				close(locked)
				<-resume
				return nil
			})
		}()
		<-locked
		require.NoError(t, nodes[1].Step(t.Context(), func(*store.State) error { return nil }))
	})

	t.Run("a node follows the primary, and is ready only while it can write", func(t *testing.T) {
		url := primary.Database(t)
		standby := primary.Standby()
		bed, _ := startConnected(t, testbed.Options{Targets: testbed.Targets("leaf1"), Flags: []string{
			"--store", strings.Replace(url, primary.Address(), primary.Address()+","+standby.Address(), 1),
		}})
		bed.MustRun("set", "leaf1", domainPath, "before")
		primary.SwitchOver(standby)
		testbed.Eventually(t, func() error {
			if r := bed.Run("set", "leaf1", domainPath, "after"); r.Status != 0 {
				return fmt.Errorf("the change fails: %s", r.Stderr)
			}
			return nil
		})
		assert.Equal(t, `"after"`, bed.Devices["leaf1"].Leaf(domainPath))
		awaitReadiness(t, bed.Server, "ok")

		admin := connectPostgres(t, strings.Replace(url, primary.Address(), standby.Address(), 1))
		_, err := admin.Exec(t.Context(), "ALTER TABLE nodes ADD CONSTRAINT unwritable CHECK (false) NOT VALID")
		require.NoError(t, err)
		awaitReadiness(t, bed.Server, "the node holds no lease")
		_, err = admin.Exec(t.Context(), "ALTER TABLE nodes DROP CONSTRAINT unwritable")
		require.NoError(t, err)
		awaitReadiness(t, bed.Server, "ok")
	})
}
