package deploy

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

// TestManifests starts an installation from the compose file, and then moves it to the Kubernetes manifest's pod.
// PostgreSQL and Temporal are the machine's, since their images would have to be pulled.
func TestManifests(t *testing.T) {
	need(t, "temporal", "docker-compose", "catatonit")
	p := newPodman(t)
	p.build()
	s := newSite(t, testbed.Targets("leaf1", "leaf2", "leaf3", "leaf4", "leaf5", "leaf6", "leaf7", "leaf8"), "")
	backend := startServices(t)
	check := func(c container, text string) {
		await(t, c.http("/readyz"), "200 ok")
		c.checkConfined()
		s.checkDoors(c.host)
		s.changeAll(c.host, text)
		assert.Equal(t, float64(2<<30), scrape(t, c.http("/metrics"))["lockstep_memory_limit_bytes"], "the node knows its container's limit")
	}

	nodes := composeUp(p, s, backend)
	s.awaitTargets(s.client(nodes[0].gnmi()), spreadOver(3))
	for _, node := range nodes {
		check(node, "through "+node.address)
	}

	pod := playPod(p, s, backend)
	for _, node := range nodes {
		node.stop()
	}
	targets := s.awaitTargets(s.client(pod.gnmi()), spreadOver(1))
	assert.Equal(t, "lockstep-0:9339", targets[0].Node, "its name outlasts a restart, as its host's does")
	check(pod, "through the pod")
	s.command(pod.gnmi(), "verify")
	pod.stop()
}

// composeNode has every key that the compose file gives a node. One that it lacks fails the test.
type composeNode struct {
	Image, Hostname, Restart string
	Environment              map[string]string
	Volumes, Ports           []string
	ReadOnly                 bool     `yaml:"read_only"`
	CapDrop                  []string `yaml:"cap_drop"`
	SecurityOpt              []string `yaml:"security_opt"`
	MemLimit                 string   `yaml:"mem_limit"`
	// These two are not run.
	Build     yaml.Node
	DependsOn yaml.Node `yaml:"depends_on"`
}

// composeUp has docker-compose resolve the file, and podman run its nodes, each on a host of its own.
func composeUp(p podman, s *site, backend services) (nodes []container) {
	t := p.t
	var file struct{ Services map[string]yaml.Node }
	require.NoError(t, yaml.Unmarshal([]byte(run(t, []string{"LOCKSTEP_CONFIG_DIR=" + s.Dir, "POSTGRES_PASSWORD=" + storePassword},
		"docker-compose", "--file", shipped("docker/compose.yaml"), "config")), &file))
	var ports []string
	for _, name := range []string{"node1", "node2", "node3"} {
		text, err := yaml.Marshal(file.Services[name])
		require.NoError(t, err)
		var node composeNode
		decoder := yaml.NewDecoder(bytes.NewReader(text))
		decoder.KnownFields(true)
		require.NoError(t, decoder.Decode(&node))

		flags := []string{"--hostname", node.Hostname, "--restart", node.Restart, "--memory", node.MemLimit}
		if node.ReadOnly {
			flags = append(flags, readOnly...)
		}
		var variables []string
		for name, value := range node.Environment {
			variables = append(variables, name+"="+value)
		}
		for flag, values := range map[string][]string{
			"--env": variables, "--volume": node.Volumes, "--cap-drop": node.CapDrop, "--security-opt": node.SecurityOpt,
			"--add-host": {"postgres:" + string(backend), "temporal:" + string(backend)},
		} {
			for _, value := range values {
				flags = append(flags, flag, value)
			}
		}
		c := p.start(append(flags, node.Image)...)
		for _, published := range node.Ports {
			ports = append(ports, c.address+strings.TrimSuffix(published[strings.LastIndex(published, ":"):], "/tcp"))
		}
		nodes = append(nodes, c)
	}
	require.Len(t, ports, 3*len(nodes))
	awaitListening(t, ports...)
	return nodes
}

func awaitListening(t *testing.T, addresses ...string) {
	for _, address := range addresses {
		testbed.Eventually(t, func() error {
			conn, err := net.Dial("tcp", address)
			if err != nil {
				return err
			}
			return conn.Close()
		})
	}
}

// manifest is what the test needs of a StatefulSet and a Service.
type manifest struct {
	Kind string
	Spec struct {
		Template struct{ Spec yaml.Node }
		Ports    []struct {
			TargetPort string `yaml:"targetPort"`
		}
	}
}

type probe struct {
	HTTPGet struct{ Path, Port string } `yaml:"httpGet"`
}

type podSpec struct {
	Containers []struct {
		Ports []struct {
			Name string
			Port int `yaml:"containerPort"`
		}
		Startup   probe `yaml:"startupProbe"`
		Liveness  probe `yaml:"livenessProbe"`
		Readiness probe `yaml:"readinessProbe"`
	}
}

// playPod has podman run the StatefulSet's first pod.
// It then does what the kubelet and the Services would: it asks the probes, and connects to the ports.
func playPod(p podman, s *site, backend services) container {
	t, h := p.t, newHost(p.t)
	var template yaml.Node
	var served []string
	for decoder := yaml.NewDecoder(bytes.NewReader(read(t, shipped("kubernetes/lockstep.yaml")))); ; {
		var m manifest
		if err := decoder.Decode(&m); errors.Is(err, io.EOF) {
			break
		} else if require.NoError(t, err); m.Kind == "StatefulSet" {
			template = m.Spec.Template.Spec
		}
		for _, port := range m.Spec.Ports {
			served = append(served, port.TargetPort)
		}
	}
	template.Style = yaml.FlowStyle
	spec, err := yaml.Marshal(&template)
	require.NoError(t, err)
	// podman would publish the ports, which it cannot in the namespace that it is started in.
	spec = regexp.MustCompile(`\bports: \[[^\]]*\]`).ReplaceAll(spec, []byte("ports: []"))
	// Nor does it decode a secret's files, so a folder stands in for that.
	spec = regexp.MustCompile(`secret: \{secretName: lockstep-config[^}]*\}`).ReplaceAllLiteral(spec, fmt.Appendf(nil, "hostPath: {path: %q}", s.Dir))
	file := filepath.Join(t.TempDir(), "pod.yaml")
	write(t, file, "apiVersion: v1\nkind: Pod\nmetadata: {name: lockstep-0}\nspec: "+string(spec))
	p.createEnvSecret(backend)
	t.Cleanup(func() { p.run("pod", "rm", "--force", "--ignore", "lockstep-0") })
	run(t, p.env, slices.Concat([]string{"nsenter", "--net=" + namespaceFile(h.namespace)}, p.line, []string{"kube", "play", "--network", "host", file})...)
	pod := p.adopt(h, "lockstep-0-lockstep")

	var parsed podSpec
	require.NoError(t, template.Decode(&parsed))
	c, named := parsed.Containers[0], map[string]string{}
	for _, port := range c.Ports {
		named[port.Name] = fmt.Sprint(h.address, ":", port.Port)
	}
	for _, probe := range []probe{c.Startup, c.Liveness, c.Readiness} {
		require.Contains(t, named, probe.HTTPGet.Port)
		await(t, "http://"+named[probe.HTTPGet.Port]+probe.HTTPGet.Path, "200 ")
	}
	slices.Sort(served)
	require.Equal(t, []string{"console", "gnmi", "http"}, served)
	require.Equal(t, map[string]string{"gnmi": h.gnmi(), "http": h.address + ":9340", "console": h.address + ":9341"}, named)
	return pod
}

// createEnvSecret uses the one form in which podman takes a secret's variables.
func (p podman) createEnvSecret(backend services) {
	variables := map[string][]byte{}
	for _, variable := range backend.environment() {
		name, value, _ := strings.Cut(variable, "=")
		variables[name] = []byte(value)
	}
	text, err := json.Marshal(variables)
	require.NoError(p.t, err)
	file := filepath.Join(p.t.TempDir(), "env.json")
	write(p.t, file, text)
	p.run("secret", "create", "lockstep-env", file)
}
