package scenario

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
	"google.golang.org/grpc/codes"

	"github.com/lockstep-config/lockstep/internal/simulator"
	"github.com/lockstep-config/lockstep/internal/store/datadir"
	"github.com/lockstep-config/lockstep/internal/testkit/sharedtest"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
	"github.com/lockstep-config/lockstep/starter"
)

func TestScenarios(t *testing.T) {
	files, err := filepath.Glob("testdata/*.txt")
	require.NoError(t, err)
	require.NotEmpty(t, files)
	for _, file := range files {
		t.Run(strings.TrimSuffix(filepath.Base(file), ".txt"), func(t *testing.T) {
			t.Parallel()
			text, err := os.ReadFile(file)
			require.NoError(t, err)
			tell(t, file, string(text))
		})
	}
}

type story struct {
	*testbed.Bed
	t          *testing.T
	client     *starter.Client
	last       testbed.Result
	it         string
	background []chan testbed.Result
	// options is what the configuration file says.
	options testbed.Options
}

var word = regexp.MustCompile(`'[^']*'|\S+`)

func tell(t *testing.T, file, text string) {
	targets := append(testbed.Targets("leaf1", "leaf2", "leaf3"), testbed.Target{Name: "volatile", Settings: "persistent: false"})
	s := &story{t: t, options: testbed.Options{Targets: targets}}
	s.Bed = testbed.New(t, s.options)
	line := 0
	defer func() {
		if t.Failed() {
			t.Logf("at %s:%d", file, line)
		}
	}()
	started := false
	for text := range strings.Lines(text) {
		line++
		words := word.FindAllString(text, -1)
		if len(words) == 0 || strings.HasPrefix(words[0], "#") {
			continue
		}
		for n := range words {
			words[n] = strings.NewReplacer("$it", s.it, "$dir", s.Dir).Replace(strings.Trim(words[n], "'"))
		}
		if !started {
			if started = true; words[0] == "hold-start" {
				continue
			}
			s.start()
		}
		s.do(words)
	}
	s.MustRun("verify")
	s.replayAll()
}

func (s *story) start() {
	s.Start()
	client, err := starter.Dial(s.Addresses().GNMI, starter.Config{})
	require.NoError(s.t, err)
	s.t.Cleanup(func() { require.NoError(s.t, client.Close()) })
	s.client = client
}

func (s *story) device(name string) *simulator.Device {
	require.Contains(s.t, s.Devices, name)
	return s.Devices[name]
}

func (s *story) do(words []string) {
	switch verb, args := words[0], words[1:]; verb {
	case "expect":
		testbed.Eventually(s.t, func() error { return s.check(args[0], args[1:]) })
	case "offline":
		s.device(args[0]).Offline()
	case "online":
		s.device(args[0]).Online()
	case "restart":
		s.device(args[0]).RestartEmpty()
	case "heal":
		s.device(args[0]).ClearFaults()
	case "alter":
		require.NoError(s.t, s.device(args[0]).Alter(args[1], args[2]))
	case "refuse", "hang", "apply-then-fail", "ignore", "ignore-deletes", "fail-get":
		s.inject(words, 0)
	case "once":
		s.inject(args, 1)
	case "kill":
		s.Kill()
	case "stop":
		s.Stop()
	case "start":
		s.start()
	case "delete-temporal":
		require.NoError(s.t, os.Remove(datadir.Temporal(s.Data())))
	case "store":
		s.setStore(args[0] == "recovers")
	case "remember":
		s.it = strings.TrimSpace(s.last.Stdout)
	case "record":
		s.record(args[0], args[1])
	case "!":
		s.command(args, 1)
	case "edit":
		s.edit(args[0], args[1:])
	case "outbid":
		s.outbid(args[0])
	case "restore-backup":
		s.RestoreBackup(args[0])
	case "sqlite-only":
		if s.Postgres != nil {
			s.t.Skip("this story is about SQLite")
		}
	case "until":
		testbed.Eventually(s.t, func() error {
			s.last = s.run(args[1:])
			return contains(s.last.Stdout+s.last.Stderr, args[0])
		})
	case "paste":
		command := regexp.MustCompile(`"(lockstep ` + args[0] + ` [^"]*)"`).FindStringSubmatch(s.last.Stdout + s.last.Stderr)
		require.NotNil(s.t, command, "no such command in:\n%s%s", s.last.Stdout, s.last.Stderr)
		s.last = s.Paste(command[1])
		require.Zero(s.t, s.last.Status, "%s: %s%s", command[1], s.last.Stdout, s.last.Stderr)
	default:
		s.command(words, 0)
	}
}

func (s *story) setStore(works bool) {
	switch {
	case s.Postgres != nil && works:
		s.Postgres.Resume()
	case s.Postgres != nil:
		s.Postgres.Stop()
	default:
		limit := unix.Rlimit{Max: unix.RLIM_INFINITY}
		if works {
			limit.Cur = limit.Max
		}
		require.NoError(s.t, unix.Prlimit(s.PID(), unix.RLIMIT_FSIZE, &limit, nil))
	}
}

func (s *story) inject(words []string, count int) {
	kinds := map[string]simulator.FaultKind{
		"refuse": simulator.Refuse, "hang": simulator.Hang, "apply-then-fail": simulator.ApplyThenFail,
		"ignore": simulator.Ignore, "ignore-deletes": simulator.IgnoreDeletes, "fail-get": simulator.FailGet,
	}
	fault := simulator.Fault{Kind: kinds[words[0]], Path: words[2], Count: count, Code: codes.OutOfRange, Text: "no room in the TCAM"}
	if len(words) > 3 {
		fault.Value = words[3]
	}
	require.NoError(s.t, s.device(words[1]).Inject(fault))
}

func (s *story) command(words []string, status int) {
	switch last := len(words) - 1; {
	case words[last] == "&":
		result := make(chan testbed.Result, 1)
		s.background = append(s.background, result)
		go func() { result <- s.run(words[:last]) }()
		return
	case len(words) == 1 && words[0] == "wait":
		s.last, s.background = <-s.background[0], s.background[1:]
	default:
		s.last = s.run(words)
	}
	require.Equal(s.t, status, s.last.Status, "%s%s", s.last.Stdout, s.last.Stderr)
}

func (s *story) run(words []string) testbed.Result {
	if words[0] == "temporal" {
		return testbed.Exec(s.t, []string{"TEMPORAL_ADDRESS=" + s.Addresses().Temporal}, sharedtest.Program(s.t, "temporal"), words[1:]...)
	}
	return s.Run(words...)
}
