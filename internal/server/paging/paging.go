// Package paging serves the Browse API. Whatever it says comes from the management service, which checks the caller:
// it arranges those answers once, keeps them while the store stays as it is, and cuts pages from them.
package paging

import (
	"context"
	"fmt"
	"strings"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/api/browse"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/server/secret"
	"github.com/lockstep-config/lockstep/internal/service"
	"github.com/lockstep-config/lockstep/internal/store"
)

// Server is a browse.BrowseServer.
type Server struct {
	browse.UnsafeBrowseServer // A new RPC without a method does not compile.

	core       *service.Core
	management api.ManagementServer
	memo       *memo
}

// New returns a server.
func New(core *service.Core, management api.ManagementServer) *Server {
	return &Server{core: core, management: management, memo: newMemo(memoRows)}
}

// Methods says what each RPC needs.
func Methods() map[string]auth.Access {
	all := map[string]auth.Access{}
	for _, m := range browse.Browse_ServiceDesc.Methods {
		all["/"+browse.Browse_ServiceDesc.ServiceName+"/"+m.MethodName] = auth.Read
	}
	return all
}

// keyOf names an answer to the caller in ctx, which holds for as long as version does.
func (s *Server) keyOf(ctx context.Context, version any, question ...string) key {
	return key{
		question: fmt.Sprintf("%s %q", auth.From(ctx).Rights(), question),
		version:  version, inventory: s.core.Inventory.Current(),
	}
}

// untilWritten is keyOf for an answer that any write to the store may change.
func (s *Server) untilWritten(ctx context.Context, question ...string) (key, error) {
	writes, err := s.core.Store.Writes(ctx)
	return s.keyOf(ctx, writes, question...), err
}

// record returns what the store knows of one target, which the caller must be able to read.
func (s *Server) record(ctx context.Context, name change.Target) (t rules.Target, err error) {
	if _, err := s.core.Readable(ctx, name); err != nil {
		return t, err
	}
	err = s.core.Store.Step(ctx, func(st *store.State) error {
		t = *st.Target(name)
		return nil
	})
	return t, err
}

func isName(text string) bool { return text != "" && !change.Target(text).IsSelector() }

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
