package gateway

import (
	"net/http"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
)

// Prefix starts every path of the API.
const Prefix = "/api/v1"

// services are those whose every method has a route.
func services() []protoreflect.ServiceDescriptor {
	return []protoreflect.ServiceDescriptor{
		api.File_api_management_proto.Services().ByName("Management"), browse.File_api_browse_browse_proto.Services().ByName("Browse"),
	}
}

// route binds a method to HTTP. A name in braces is a field of its request, and the other fields are query parameters.
type route struct {
	method     protoreflect.Name
	verb, path string
	summary    string
}

const get, post, remove = http.MethodGet, http.MethodPost, http.MethodDelete

var routes = []route{
	{"Submit", post, "/transactions", "Make a change, and wait until it is applied"},
	{"Log", get, "/transactions", "Read a page of the log, newest first"},
	{"Show", get, "/transactions/{index}", "Read a transaction"},
	{"Show", get, "/transaction", "Read a transaction by its ID"},
	{"Wait", get, "/transactions/{index}/wait", "Wait for a transaction"},
	{"Confirm", post, "/transactions/{index}/confirm", "Keep a change that awaits confirmation"},
	{"DryRun", post, "/dry-run", "See what a change would do"},
	{"Last", get, "/last", "Find the caller's latest transaction"},
	{"Follow", get, "/follow", "Get each transaction as it ends"},

	{"Get", get, "/config", "Read the configuration of any targets"},
	{"Get", get, "/targets/{targets}/config", "Read a target's configuration"},
	{"Blame", get, "/blame", "See which transaction last set each leaf"},
	{"Diff", get, "/diff", "Compare two points in history"},
	{"Export", get, "/export", "Read configuration as a change file or an intent"},

	{"ListIntents", get, "/intents", "List the intents, and how they stand"},
	{"ShowIntent", get, "/intents/{name}", "Read an intent"},

	{"StartRollout", post, "/rollouts", "Start a change that has a rollout"},
	{"PreviewRollout", post, "/dry-run/rollout", "See a rollout's batches, and what its checks see now"},
	{"ListRollouts", get, "/rollouts", "List the rollouts, and the changes that await approval"},
	{"ShowRollout", get, "/rollouts/{name}", "Read a rollout, with the diffs that await approval"},
	{"FollowRollout", get, "/rollouts/{name}/follow", "Get a rollout as it moves, until it has ended"},
	{"ApproveRollout", post, "/rollouts/{name}/approve", "Approve the diffs with a digest"},
	{"PauseRollout", post, "/rollouts/{name}/pause", "Start no further batch"},
	{"ResumeRollout", post, "/rollouts/{name}/resume", "Go on with a paused rollout"},
	{"AbortRollout", post, "/rollouts/{name}/abort", "Take back what a rollout has sent, or decline a change"},
	{"UndoRollout", post, "/rollouts/{name}/undo", "Take back a rollout that has finished"},

	{"Targets", get, "/targets", "List the targets"},
	{"Drift", get, "/drift", "Compare the devices with what was applied to them"},
	{"Takeover", post, "/takeover", "Win the arbitration of devices"},
	{"Reload", post, "/reload", "Read the configuration file and the models again"},
	{"Verify", post, "/verify", "Check the recorded events and the devices"},

	{"BeginCandidate", post, "/candidates", "Open a candidate"},
	{"ListCandidates", get, "/candidates", "List the open candidates"},
	{"WriteCandidate", post, "/candidates/{candidate}/changes", "Write to a candidate"},
	{"PreviewWrite", post, "/candidates/{candidate}/dry-run", "See what a write would change in a candidate"},
	{"DiffCandidate", get, "/candidates/{candidate}/diff", "See what a candidate has changed"},
	{"AbortCandidate", remove, "/candidates/{candidate}", "Drop a candidate"},

	{"Fleet", get, "/browse/targets", "Read a page of the targets"},
	{"Map", get, "/browse/map", "Read a page of the targets in groups"},
	{"Tree", get, "/browse/targets/{target}/tree", "Read a page of a target's configuration"},
	{"Summaries", get, "/browse/transactions", "Read a page of the log, with a line about each change"},
	{"Changes", get, "/browse/transactions/{index}", "Read a transaction's phases, and a page of its diffs"},
	{"Intents", get, "/browse/intents", "Read a page of the intents"},
	{"Intent", get, "/browse/intents/{name}", "Read a page of an intent's findings, targets and paths"},
	{"Rollout", get, "/browse/rollouts/{name}", "Read a page of a rollout's batches"},
	{"TakeBack", get, "/browse/rollouts/{name}/take-back", "Read a page of the diffs of a rollout's abort or undo"},
	{"Compare", get, "/browse/targets/{target}/diff", "Read a page of the difference between two versions of a target"},
}

// rpc returns the route's method, or nil.
func (r route) rpc() protoreflect.MethodDescriptor {
	for _, s := range services() {
		if m := s.Methods().ByName(r.method); m != nil {
			return m
		}
	}
	return nil
}

// manner is how the messages of a method become the body of an answer.
type manner int

const (
	single  manner = iota
	outcome        // a stream of updates: the transaction of the last
	silent         // a stream that only says what the call waits for: nothing
	lines          // any other stream: a line for each message
)

func mannerOf(m protoreflect.MethodDescriptor) manner {
	switch {
	case !m.IsStreamingServer():
		return single
	case m.Output() == (&api.Update{}).ProtoReflect().Descriptor():
		return outcome
	case m.Output() == (&api.Blocker{}).ProtoReflect().Descriptor():
		return silent
	}
	return lines
}

// fileField returns the field of a request that holds a change file, or nil.
func fileField(request protoreflect.MessageDescriptor) protoreflect.FieldDescriptor {
	return request.Fields().ByName("request")
}

// keyField returns the field that the header Idempotency-Key fills, or nil.
func keyField(request protoreflect.MessageDescriptor) protoreflect.FieldDescriptor {
	if fileField(request) == nil {
		return nil
	}
	return request.Fields().ByName("id")
}
