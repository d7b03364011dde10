package gnmi_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/internal/service/candidate"
	"github.com/lockstep-config/lockstep/internal/testkit/testbed"
)

const (
	sampled   = "mode:SAMPLE sample_interval:100000000"
	heartbeat = "heartbeat_interval:200000000"
)

func TestSubscribe(t *testing.T) {
	n := startNetwork(t, 20, "")
	c := n.client(t).furnish()
	t.Run("ONCE", func(t *testing.T) { testOnce(t, c) })
	t.Run("refuses", func(t *testing.T) { testSubscribeRefuses(t, c.on(t)) })
	t.Run("configuration", func(t *testing.T) { testConfigStreams(t, n) })
	t.Run("state", func(t *testing.T) { testStateStreams(t, n) })
	t.Run("history", func(t *testing.T) { testHistory(t, n.client(t)) })
	t.Run("a slow subscriber", func(t *testing.T) { testSlowSubscriber(t, n.client(t)) })
	t.Run("updates add up to a fresh read", func(t *testing.T) { testUpdatesAddUp(t, n.client(t)) })

	t.Run("3.5.1.5.3 POLL", func(t *testing.T) {
		c := n.client(t)
		s := c.subscribe("mode:POLL " + sub(hostname) + sub(uptime))
		require.Empty(t, s.initial())
		c.mustSet(update(hostname, `"a"`))
		c.alter(uptime, "1")
		for range 2 {
			s.send("poll{}")
			require.Equal(t, values{hostname: `"a"`, uptime: `"1"`}, s.initial())
		}
		require.NoError(t, s.stream.CloseSend())
		s.expectEnd()
	})

	t.Run("a reload that changes a selector ends the subscription", func(t *testing.T) {
		c := n.client(t)
		all, one := c.to("*").subscribe(sub(banner)), c.subscribe(sub(hostname))
		all.initial()
		one.initial()
		fewer := n.options
		fewer.Targets = fewer.Targets[1:]
		n.Configure(fewer)
		n.MustRun("reload")
		requireStatus(t, all.failure(), codes.Unavailable, "subscribe again")
		c.mustSet(update(hostname, `"a"`))
		one.expect(values{hostname: `"a"`})
	})
}

func TestASubscriptionOutlastsRetention(t *testing.T) {
	n := startNetwork(t, 2, "history: {retention: 2s}")
	quiet, busy := n.client(t), n.client(t)
	s := quiet.subscribe(sub(hostname))
	s.initial()
	busy.mustSet(update(hostname, `"a"`))
	past := ext(fmt.Sprintf("history{snapshot_time:%d}", time.Now().UnixNano()))
	busy.mustSet(update(hostname, `"b"`))
	testbed.Eventually(t, func() error {
		if err := busy.subscribe("mode:ONCE "+sub(hostname), past).next(); status.Code(err) != codes.OutOfRange {
			return fmt.Errorf("the past has not been pruned: %w", err)
		}
		return nil
	})
	quiet.mustSet(update(hostname, `"c"`))
	s.expect(values{hostname: `"c"`})
}

func testOnce(t *testing.T, c client) {
	for _, row := range []struct {
		name, list, extension string
		want                  values
	}{
		{"3.5.2 one update a leaf, with defaults and state", sub(eth0), "", values{
			eth0 + "/name": `"eth0"`, eth0 + "/config/name": `"eth0"`, eth0 + "/config/mtu": "1500",
			eth0 + "/config/enabled": "true", eth0 + "/config/colour": `"red"`, packets0: `"7"`,
		}},
		{"3.5.1.2 PROTO, and wildcards", "encoding:PROTO " + sub("/.../mtu") + sub("/interfaces/interface/state"), "",
			values{eth0 + "/config/mtu": "uint_val:1500", packets0: "uint_val:7"}},
		{"3.5.1.2 use_models", `use_models{name:"test-vendor"}` + sub("/"), "", values{"/licence/key": `"k"`}},
		{"3.5.1.2 updates_only", "updates_only:true " + sub("/"), "", values{}},
		{"3.5.1.3 absent data is no error", sub(banner) + sub(uptime), "", values{}},
		{"depth", sub(eth0), ext("depth{level:1}"), values{eth0 + "/name": `"eth0"`}},
	} {
		t.Run(row.name, func(t *testing.T) {
			s := c.on(t).subscribe("mode:ONCE "+row.list, row.extension)
			require.Equal(t, row.want, s.initial())
			s.expectEnd()
		})
	}
}

func testSubscribeRefuses(t *testing.T, c client) {
	const future = math.MaxInt64
	all := sub("/")
	for _, row := range []struct {
		name, list, extension string
		code                  codes.Code
		text                  string
	}{
		{"3.5.1.2 no subscription", "", "", codes.InvalidArgument, "empty"},
		{"3.5.1.2 an unknown mode", "mode:7 " + all, "", codes.InvalidArgument, "mode"},
		{"3.5.1.2 an unsupported encoding", "encoding:BYTES " + all, "", codes.Unimplemented, "BYTES"},
		{"3.5.1.3 a path outside the model", sub("/sistem"), "", codes.NotFound, "sistem"},
		{"3.5.1.5.2 an interval that is too short", sub("/", "mode:SAMPLE sample_interval:10"), "", codes.InvalidArgument, "nanoseconds"},
		{"an unsupported extension", all, ext("config_subscription{start{}}"), codes.Unimplemented, "config-subscription"},
		{"history: no request", all, ext("history{}"), codes.InvalidArgument, "snapshot"},
		{"history: a snapshot needs ONCE", all, ext("history{snapshot_time:1}"), codes.InvalidArgument, "ONCE"},
		{"history: a range needs STREAM", "mode:POLL " + all, ext("history{range{}}"), codes.InvalidArgument, "STREAM"},
		{"history: a range backwards", all, ext("history{range{start:2 end:1}}"), codes.InvalidArgument, "after its end"},
		{"history: the future", "mode:ONCE " + all, ext(fmt.Sprintf("history{snapshot_time:%d}", future)), codes.Unimplemented, "future"},
	} {
		t.Run(row.name, func(t *testing.T) {
			requireStatus(t, c.on(t).subscribe(row.list, row.extension).next(), row.code, row.text)
		})
	}
	requireStatus(t, c.with(candidate.MetadataKey, "x").subscribe(all).next(), codes.Unimplemented, "candidate")

	t.Run("3.5.1.1 requests out of order", func(t *testing.T) {
		s := c.on(t).open()
		s.send("poll{}")
		requireStatus(t, s.next(), codes.InvalidArgument, "first request")
		for list, then := range map[string]string{"mode:POLL ": "subscribe{}", "mode:STREAM ": "subscribe{}", "": "poll{}"} {
			s := c.on(t).subscribe(list + all)
			s.initial()
			s.send(then)
			requireStatus(t, s.failure(), codes.InvalidArgument, "subscription")
		}
	})
}

func testConfigStreams(t *testing.T, n *network) {
	t.Run("3.5.1.5.2 ON_CHANGE, of what is committed only", func(t *testing.T) {
		c := n.client(t)
		c.mustSet(update(hostname, `"a"`))
		s := c.subscribe(sub(hostname, "mode:ON_CHANGE") + sub("/interfaces/interface/config/enabled"))
		require.NoError(t, s.stream.CloseSend())
		require.Equal(t, values{hostname: `"a"`}, s.initial())
		c.refused(codes.InvalidArgument, "serial", update(hostname, `"never"`), update("/system/config/serial", "-1"))
		before := time.Now()
		for _, step := range []struct {
			set  string
			want values
		}{
			{update(hostname, `"b"`) + update(banner, `"x"`), values{hostname: `"b"`}},
			{del("/system"), values{hostname: gone}},
			{port("eth0", ""), values{eth0 + "/config/enabled": "true"}},
			{port("eth0", `,"enabled":false`), values{eth0 + "/config/enabled": "false"}},
			{del(eth0 + "/config/enabled"), values{eth0 + "/config/enabled": "true"}},
			{del(eth0), values{eth0 + "/config/enabled": gone}},
		} {
			c.mustSet(step.set)
			s.expect(step.want)
			require.WithinRange(t, time.Unix(0, s.latest.Timestamp), before, time.Now(), "2.1: nanoseconds")
		}
	})

	t.Run("3.5.1.2 updates_only, across targets", func(t *testing.T) {
		a, b, both := n.pair(t)
		a.to(both).mustSet(update(hostname, `"old"`))
		bySelector := a.to(both).subscribe("updates_only:true " + sub(hostname))
		byPath := a.to("").subscribe("updates_only:true " + sub(a.target+"|"+hostname) + sub(b.target+"|"+hostname))
		require.Empty(t, bySelector.initial())
		require.Empty(t, byPath.initial())
		a.to(both).mustSet(update(hostname, `"new"`))
		want := values{a.target + "|" + hostname: `"new"`, b.target + "|" + hostname: `"new"`}
		require.Equal(t, 2, bySelector.reach(want))
		require.Equal(t, b.target, bySelector.latest.Prefix.Target)
		require.Equal(t, 2, byPath.reach(want))
		require.Nil(t, byPath.latest.Prefix, "2.2.2.1: no target is invented")
	})

	t.Run("3.5.1.5.2 samples and heartbeats", func(t *testing.T) {
		c := n.client(t)
		c.mustSet(update("/system/config", `{"hostname":"a","banner":"b"}`))
		both := values{hostname: `"a"`, banner: `"b"`}
		for _, options := range []string{sampled, "mode:SAMPLE", "mode:ON_CHANGE " + heartbeat, sampled + " suppress_redundant:true " + heartbeat} {
			s := c.subscribe(sub("/system/config", options))
			require.Equal(t, both, s.initial())
			s.expect(both)
			s.expect(both)
			s.cancel()
		}
		plain, quiet := c.subscribe(sub("/system/config", sampled)), c.subscribe(sub("/system/config", sampled, "suppress_redundant:true"))
		plain.initial()
		quiet.initial()
		plain.expect(both)
		plain.expect(both) // The quiet one has had a sample too by now.
		c.mustSet(del(banner))
		quiet.expect(values{banner: gone})
		plain.reach(values{hostname: `"a"`})
	})
}

func testStateStreams(t *testing.T, n *network) {
	t.Run("is relayed without the device's configuration, and resumes", func(t *testing.T) {
		c := n.client(t)
		c.mustSet(port("eth0", ""))
		c.alter(packets0, "1")
		c.alter(eth1+"/state/packets", "1")
		s := c.subscribe(sub("/test-switch:interfaces/interface[name=*]"))
		want := values{eth0 + "/name": `"eth0"`, eth0 + "/config/name": `"eth0"`, eth0 + "/config/enabled": "true", packets0: `"1"`, eth1 + "/state/packets": `"1"`}
		require.Equal(t, want, s.initial())
		c.alter(eth0+"/config/mtu", "1234")
		c.alter(packets0, "2")
		s.expect(values{packets0: `"2"`})
		c.alter(eth0, "")
		s.expect(values{packets0: gone})

		n.Devices[c.target].Offline()
		c.awaitAway()
		late := c.subscribe(sub(packets0))
		require.Empty(t, late.initial(), "a device that is away does not hold up the sync_response")
		c.alter(packets0, "3")
		c.alter(eth1, "")
		n.Devices[c.target].Online()
		want[packets0] = `"3"`
		delete(want, eth1+"/state/packets")
		s.reach(want)
		late.expect(values{packets0: `"3"`})
	})

	t.Run("3.5.1.5.2 samples, suppress_redundant and updates_only", func(t *testing.T) {
		c := n.client(t)
		c.alter(uptime, "1")
		plain, quiet := c.subscribe(sub(uptime, sampled)), c.subscribe(sub(uptime, sampled, "suppress_redundant:true"))
		updates := c.subscribe("updates_only:true " + sub(uptime, "mode:ON_CHANGE"))
		require.Equal(t, values{uptime: `"1"`}, plain.initial())
		require.Equal(t, values{uptime: `"1"`}, quiet.initial())
		require.Empty(t, updates.initial())
		for range 3 {
			plain.expect(values{uptime: `"1"`})
		}
		c.alter(uptime, "2")
		quiet.expect(values{uptime: `"2"`})
		updates.expect(values{uptime: `"2"`})
	})
}

func testHistory(t *testing.T, c client) {
	live := c.subscribe(sub(hostname))
	live.initial()
	var times []int64
	for _, value := range []string{`"a"`, `"b"`, `"c"`, `"d"`} {
		c.mustSet(update(hostname, value))
		live.expect(values{hostname: value})
		times = append(times, live.latest.Timestamp)
	}
	for at, want := range map[int64]values{math.MinInt64: {}, times[0] - 1: {}, times[1]: {hostname: `"b"`}, times[2] - 1: {hostname: `"b"`}} {
		s := c.subscribe("mode:ONCE "+sub(hostname), ext(fmt.Sprintf("history{snapshot_time:%d}", at)))
		require.Equal(t, want, s.initial())
		s.expectEnd()
	}
	span := func(start, end int64) string { return ext(fmt.Sprintf("history{range{start:%d end:%d}}", start, end)) }

	s := c.subscribe(sub(hostname), span(times[1], times[3]))
	require.Equal(t, values{hostname: `"a"`}, s.initial())
	s.expect(values{hostname: `"b"`})
	require.Equal(t, times[1], s.latest.Timestamp)
	s.expect(values{hostname: `"c"`})
	s.expectEnd()

	s = c.subscribe("updates_only:true "+sub(hostname), span(times[3], math.MaxInt64))
	require.Empty(t, s.initial())
	s.expect(values{hostname: `"d"`})
	c.mustSet(del(hostname))
	s.expect(values{hostname: gone})
}

func testSlowSubscriber(t *testing.T, c client) {
	// A fixed window keeps gRPC from buffering for the client that does not read.
	conn, err := grpc.NewClient(c.Addresses().GNMI, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithStaticStreamWindowSize(1<<16))
	require.NoError(t, err)
	defer conn.Close()
	s := &subscriber{client: c, holds: values{}}
	s.stream, err = gnmi.NewGNMIClient(conn).Subscribe(c.ctx)
	require.NoError(t, err)
	s.send(fmt.Sprintf("subscribe{prefix{target:%q} %s}", c.target, sub(banner)))
	s.initial()

	const commits = 45
	var value string
	for i := range commits {
		value = fmt.Sprintf(`"%d%s"`, i, strings.Repeat("x", 1<<16))
		c.mustSet(update(banner, value))
	}
	require.Less(t, s.reach(values{banner: value}), commits/2)
}

func testUpdatesAddUp(t *testing.T, c client) {
	const marker = "/licence/key"
	lists := []string{sub("/"), sub("/.../laser") + sub(marker), sub(eth0+"/config/enabled") + sub("/system/ssh/port") + sub("/system/clock") + sub(marker)}
	var subscribers []*subscriber
	for _, list := range lists {
		subscribers = append(subscribers, c.subscribe(list))
		subscribers[len(subscribers)-1].initial()
	}
	many := ""
	for i := range 70 {
		many += port(fmt.Sprint("p", i), `,"medium":"fibre"`)
	}
	steps := []string{
		port("eth0", `,"medium":"fibre"`), replace(eth0, `{"config":{"name":"eth0","medium":"copper","enabled":false}}`), port("eth1", `,"mtu":1`),
		port("eth1", `,"medium":"fibre"`) + update(eth1+"/optics/laser", "false"), del(eth1 + "/optics"), del(eth0), del("/interfaces"), many,
		del("/.../enabled"), update("/system/ssh", "{}"), update("/system/ssh/port", "2"), del("/system/ssh/port"), del("/system"),
		update("/system/clock/zone", `"CET"`), update("/routes/route[prefix=p][hop=a]/metric", "1"), del("/routes"),
	}
	random := rand.New(rand.NewPCG(5, 7))
	for round := range 50 {
		step, mark := steps[random.IntN(len(steps))], fmt.Sprintf(`"%d"`, round)
		c.mustSet(step, update(marker, mark))
		for i, s := range subscribers {
			for s.holds[marker] != mark { // A commit's last notification has it.
				s.receive()
			}
			require.Equal(t, c.subscribe("mode:ONCE "+lists[i]).initial(), s.holds, "after %.200s", step)
		}
	}
}
