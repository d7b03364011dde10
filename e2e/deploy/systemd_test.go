package deploy

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

// bootSystemd runs the machine's systemd as the first process of a container, in which it knows no unit but Lockstep's.
func bootSystemd(p podman, config string) container {
	t, root, programs, unit := p.t, p.t.TempDir(), p.t.TempDir(), read(p.t, shipped("systemd/lockstep.service"))
	flags := regexp.MustCompile(`LOCKSTEP_FLAGS=.*`).Find(unit)
	require.NotNil(t, flags, "the unit's comment says how to listen beyond loopback")
	write(t, filepath.Join(config, "environment"), flags)
	const bare = "[Unit]\nDefaultDependencies=no\n"
	for name, content := range map[string]string{
		"etc/passwd": "root:x:0:0::/:/bin/sh\nlockstep:x:990:990::/:/usr/sbin/nologin\n", "etc/group": "root:x:0:\nlockstep:x:990:\n",
		"etc/systemd/system/lockstep.service": string(unit), "etc/systemd/system/sysinit.target": bare, "etc/systemd/system/basic.target": bare,
		"var/tmp/.keep": "",
	} {
		write(t, filepath.Join(root, name), content)
	}
	for _, name := range []string{"bin", "sbin", "lib", "lib64"} {
		require.NoError(t, os.Symlink("usr/"+name, filepath.Join(root, name)))
	}
	write(t, filepath.Join(programs, "lockstep"), "")
	// systemd needs SYS_ADMIN to confine the service.
	return p.start("--tty", "--systemd", "always", "--cap-add", "SYS_ADMIN", "--env", "SYSTEMD_UNIT_PATH=/etc/systemd/system",
		"--volume", "/usr:/usr:ro", "--volume", programs+":/usr/local/bin:ro", "--volume", testbed.Binary(t)+":/usr/local/bin/lockstep:ro",
		"--volume", config+":/etc/lockstep:ro", "--rootfs", root,
		"/usr/lib/systemd/systemd", "--unit=lockstep.service", "--log-target=console", "--default-standard-output=inherit")
}

func TestSystemdUnit(t *testing.T) {
	need(t, "systemctl")
	p := newPodman(t)
	s := newSite(t, testbed.Targets("leaf1"), "")
	c := bootSystemd(p, s.Dir)
	inside := func(command ...string) string { return p.run(append([]string{"exec", c.id}, command...)...) }
	show := func(property string) string {
		return inside("systemctl", "show", "--value", "--property", property, "lockstep")
	}

	await(t, c.http("/readyz"), "200 ok")
	process := "/proc/" + show("MainPID")
	checkConfined(t, "990", inside("cat", process+"/status"), inside("cat", process+"/mounts"))
	s.checkDoors(c.host)
	s.changeAll(c.host, "first")

	s.options.Targets[0].Settings = "labels: {role: leaf}"
	s.Configure(s.options)
	inside("systemctl", "reload", "lockstep")
	s.awaitTargets(s.client(c.gnmi()), func(targets []starter.Target) error {
		if targets[0].Labels["role"] != "leaf" {
			return fmt.Errorf("the reload has not arrived: %+v", targets)
		}
		return nil
	})

	inside("systemctl", "kill", "--signal", "KILL", "lockstep")
	testbed.Eventually(t, func() error {
		if restarts := show("NRestarts"); restarts != "1" {
			return fmt.Errorf("systemd has started it again %s times", restarts)
		}
		return nil
	})
	await(t, c.http("/readyz"), "200 ok")
	assert.Contains(t, s.command(c.gnmi(), "get", "leaf1", banner), "first")

	inside("systemctl", "stop", "lockstep")
	assert.Equal(t, "success", show("Result"))
}
