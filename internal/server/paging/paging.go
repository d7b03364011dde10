// Package paging serves the Browse API. It reads through the same services as the management API, which check the caller,
// and it reads only what a page shows.
package paging

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/memo"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/server/management"
	"github.com/lockstep-config/lockstep/internal/server/secret"
	"github.com/lockstep-config/lockstep/internal/service"
	"github.com/lockstep-config/lockstep/internal/service/history"
	"github.com/lockstep-config/lockstep/internal/service/rollout"
	"github.com/lockstep-config/lockstep/internal/service/transaction"
)

// Server is a browse.BrowseServer.
type Server struct {
	browse.UnsafeBrowseServer // A new RPC without a method does not compile.

	core         *service.Core
	history      *history.Service
	transactions *transaction.Service
	rollouts     *rollout.Service
	messages     management.Messages
	roster       roster
	// memo keeps what follows from the inventory alone: the targets that a selector stands for, their groups, the descriptions
	// in their models, and the shapes of rollouts. It also holds the boards of intents, which keep themselves true.
	memo *memo.Memo
}

// New returns a server.
func New(core *service.Core, manager *management.Server) *Server {
	return &Server{
		core: core, history: history.New(core), transactions: transaction.New(core), rollouts: rollout.New(core), messages: manager.Messages(),
		roster: roster{records: map[change.Target]*rules.Target{}}, memo: memo.New(memoRows, time.Hour),
	}
}

// Methods says what each RPC needs.
func Methods() map[string]auth.Access {
	all := map[string]auth.Access{}
	for _, m := range browse.Browse_ServiceDesc.Methods {
		all["/"+browse.Browse_ServiceDesc.ServiceName+"/"+m.MethodName] = auth.Read
	}
	return all
}

const (
	// memoRows bounds the places of targets that are kept, at a few bytes each.
	memoRows = 2_000_000
	// entryRows is what an answer counts for by itself.
	entryRows = 200
	// boardRows is what each target counts for in a board of intents.
	boardRows = 20
)

// remember is memo.Remember for work that says how many rows its answer has.
func remember[Answer any](m *memo.Memo, k memo.Key, work func() (Answer, int, error)) (Answer, error) {
	return memo.Remember(m, k, func() (Answer, int, error) {
		answer, rows, err := work()
		return answer, rows + entryRows, err
	})
}

// keyOf names an answer to the caller in ctx, which holds for as long as the lineup does.
func keyOf(ctx context.Context, l *lineup, question ...string) memo.Key {
	rights := "all"
	if caller := auth.From(ctx); !caller.CanRead("*") {
		rights = caller.Rights()
	}
	return memo.Key{Question: fmt.Sprintf("%s %q", rights, question), Version: l}
}

// one returns the name of one target that the caller may read, and checks the other texts of its request.
func (s *Server) one(ctx context.Context, name string, texts ...string) (change.Target, error) {
	if name == "" || change.Target(name).IsSelector() {
		return "", failure.Invalid.Errorf("name one target")
	}
	_, err := s.core.Readable(ctx, change.Target(name))
	return change.Target(name), cmp.Or(err, checkTexts(texts...))
}

// checkTexts refuses what no path or name can be or hold, and the store could not look for.
func checkTexts(texts ...string) error {
	if slices.ContainsFunc(texts, func(text string) bool { return len(text) > leaf.MaxPathLength || strings.Contains(text, "\x00") }) {
		return failure.Invalid.Errorf("a name, a path and a text to search for have at most %d bytes, and no NUL", leaf.MaxPathLength)
	}
	return nil
}

// Cut returns up to size of the rows, from an offset.
func Cut[Row any](rows []Row, offset uint32, size int) ([]Row, *browse.Page) {
	from := min(int(offset), len(rows))
	to := min(from+size, len(rows))
	return rows[from:to], pageOf(from, to, len(rows))
}

func pageOf(from, to, total int) *browse.Page {
	page := &browse.Page{Offset: uint32(from), Total: uint32(total)}
	if to < total {
		page.Next = uint32(to)
	}
	return page
}

// Clip shortens a text to about so many bytes, and says that it has.
func Clip(text string, most int) string {
	if len(text) <= most {
		return text
	}
	return fmt.Sprintf("%s… (%d more bytes)", strings.ToValidUTF8(text[:most], ""), len(text)-most)
}

// shown returns a value as a page may hold it. One that is cut short becomes a string.
func shown(value string, isSecret bool, most int) string {
	switch {
	case isSecret && value != "":
		return string(secret.Masked)
	case len(value) > most:
		return string(rawjson.AppendString(nil, Clip(value, most)))
	}
	return value
}
