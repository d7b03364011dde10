package deploy

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// TestImage runs one node as docs/deploy.md does: with the image's own command, its store and Temporal on a volume.
func TestImage(t *testing.T) {
	p := newPodman(t)
	p.build()
	s := newSite(t, []testbed.Target{{Name: "leaf1"}, testbed.Target{Name: "leaf2"}.OverNETCONF()}, "")
	flags := slices.Concat(readOnly, []string{"--cap-drop", "ALL", "--volume", "lockstep-data:/var/lib/lockstep", "--volume", s.Dir + ":/etc/lockstep:ro", image})

	first := p.start(flags...)
	await(t, first.http("/readyz"), "200 ok")
	first.checkConfined()
	assert.Equal(t, read(t, "/etc/ssl/certs/ca-certificates.crt"), read(t, filepath.Join("/proc", first.inspect("State.Pid"), "root/etc/ssl/certs/ca-certificates.crt")))
	s.checkDoors(first.host)
	s.changeAll(first.host, "first")
	b := s.browser()
	b.logIn(first.console(""))
	first.stop()

	second := p.start(flags...)
	await(t, second.http("/readyz"), "200 ok")
	assert.Contains(t, b.open(second.console("/api/v1/targets")), "leaf1", "the login has lasted")
	s.awaitTargets(s.client(second.gnmi()), spreadOver(1))
	s.command(second.gnmi(), "rollback", "last")
	for name, device := range s.Devices {
		assert.Empty(t, device.Leaf(banner), "%s: the second container takes back what the first did", name)
	}
	s.command(second.gnmi(), "verify")
	p.run("exec", second.id, "/usr/local/bin/lockstep", "backup", "/var/lib/lockstep/backup.db", "--data", "/var/lib/lockstep")
	second.stop()

	require.NoError(t, os.WriteFile(s.ConfigFile(), []byte("targets: {}\n"), 0o644))
	refused := p.try(slices.Concat([]string{"run", "--rm", "--network", "none"}, flags)...)
	assert.NotZero(t, refused.Status)
	assert.Contains(t, refused.Stderr, "without TLS and authentication")
}
