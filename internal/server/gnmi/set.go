package gnmi

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/lockstep-config/lockstep/api/extension"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/server/secret"
	"github.com/lockstep-config/lockstep/internal/service/candidate"
	"github.com/lockstep-config/lockstep/internal/service/transaction"
)

// setCall is a SetRequest and its metadata, understood.
type setCall struct {
	extensions
	// target is the prefix's, or else the fallback.
	target    change.Target
	request   change.Request
	options   transaction.Options
	candidate string
}

// Set makes one transaction of all operations, on all of their targets, or writes them to the call's candidate.
func (s *Server) Set(ctx context.Context, req *gnmi.SetRequest) (*gnmi.SetResponse, error) {
	call, err := s.readSet(ctx, req)
	if err == nil {
		err = s.authorize(ctx, call)
	}
	if err != nil {
		return nil, err
	}
	var tx rules.Transaction
	switch {
	case call.commit != nil:
		tx, err = s.confirmedCommit(ctx, call)
	case len(call.request.Changes) == 0:
	case call.candidate != "":
		err = s.writeCandidate(ctx, call)
	default:
		tx, err = s.transact(ctx, call.request, call.options)
	}
	if err != nil {
		return nil, identify(ctx, tx, err)
	}
	resp := &gnmi.SetResponse{
		Prefix: req.GetPrefix(), Response: results(req), Timestamp: time.Now().UnixNano(),
		Extension: []*gnmi_ext.Extension{extension.Info{ID: tx.ID, Index: tx.Index}.Extension()},
	}
	s.warn(ctx, tx)
	return resp, nil
}

func (s *Server) readSet(ctx context.Context, req *gnmi.SetRequest) (call setCall, err error) {
	l, err := s.newLocator(ctx, req.GetPrefix())
	if err != nil {
		return call, err
	}
	call.target = cmp.Or(change.Target(req.GetPrefix().GetTarget()), l.fallback)
	if call.extensions, err = s.readExtensions(ctx, req.GetExtension(), "Set", modelsExtension, strategyExtension, commitExtension); err != nil {
		return call, err
	}
	if err := call.readMetadata(ctx); err != nil {
		return call, err
	}
	if call.strategy != nil && !call.strategy.Synchronous {
		call.options.Until = transaction.UntilCommitted
	}
	if call.strategy != nil && !call.strategy.Serializable {
		call.request.Isolation = change.ReadCommitted
	}
	if call.request.Changes, err = s.readOperations(auth.From(ctx), l, req); err != nil {
		return call, err
	}
	return call, secret.CheckChanges(ctx, call.request.Changes)
}

func (c *setCall) readMetadata(ctx context.Context) (err error) {
	var onReject string
	for _, h := range []struct {
		key   string
		value *string
	}{
		{candidate.MetadataKey, &c.candidate}, {extension.IDKey, &c.options.ID},
		{extension.MessageKey, &c.request.Message}, {extension.OnRejectKey, &onReject},
	} {
		if *h.value, err = header(ctx, h.key); err != nil {
			return err
		}
	}
	c.request.OnReject = change.OnReject(onReject)
	if c.candidate != "" && (c.commit != nil || cmp.Or(c.options.ID, c.request.Message, onReject) != "") {
		return failure.Invalid.Errorf("a Set in a candidate makes no transaction: give the ID, the message, the policy and the confirmation when you commit it")
	}
	return nil
}

// authorize checks the named targets before anything tells whether they exist, and then the election ID.
// What a selector stands for is checked when it is resolved.
func (s *Server) authorize(ctx context.Context, call setCall) error {
	var named []change.Target
	for target := range call.request.Changes {
		named = append(named, inventory.Named(target)...)
	}
	if len(call.request.Changes) == 0 && call.target != "" {
		named = inventory.Named(call.target)
	}
	if err := auth.From(ctx).RequireNamed(auth.Write, named...); err != nil {
		return err
	}
	return s.arbitrate(ctx, call.arbitration)
}

// maxRole is the longest name of a role, in bytes.
const maxRole = 256

func (s *Server) arbitrate(ctx context.Context, a *gnmi_ext.MasterArbitration) error {
	switch {
	case a == nil:
		return nil
	case a.ElectionId == nil:
		return failure.Invalid.Errorf("%s needs an election ID", arbitrationExtension)
	case len(a.GetRole().GetId()) > maxRole:
		return failure.Invalid.Errorf("the name of a role has at most %d bytes", maxRole)
	}
	return s.core.Store.Elect(ctx, a.GetRole().GetId(), a.ElectionId.High, a.ElectionId.Low)
}

func (s *Server) transact(ctx context.Context, r change.Request, o transaction.Options) (rules.Transaction, error) {
	tx, err := s.transactions.Submit(ctx, r, o)
	if err != nil {
		return tx, err
	}
	return s.transactions.Await(ctx, tx, o.Until)
}

func (s *Server) writeCandidate(ctx context.Context, call setCall) error {
	var first sync.Once
	return s.candidates.Write(ctx, call.candidate, call.request.Changes, func(b candidate.Blocker) {
		first.Do(func() {
			_ = grpc.SendHeader(ctx, metadata.Pairs(extension.WaitingKey, b.Candidate)) // It fails only if the caller has left.
		})
	})
}

// maxWarnings bounds the trailer, which clients limit to a few kilobytes.
const maxWarnings = 4

// warn tells the client in a trailer what a transaction has left out, and which devices read back differently.
func (s *Server) warn(ctx context.Context, tx rules.Transaction) {
	if !tx.Warned && tx.Warning == "" {
		return
	}
	report, _ := s.transactions.Describe(ctx, tx.Index, false) // The Set has succeeded either way.
	trailer, warnings := metadata.MD{}, report.Warnings()
	for _, warning := range warnings[:min(len(warnings), maxWarnings)] {
		quoted := strconv.QuoteToASCII(secret.Text(ctx, warning))
		trailer.Append(extension.WarningKey, fmt.Sprintf("%.1000s", strings.ReplaceAll(quoted[1:len(quoted)-1], `\"`, `"`)))
	}
	_ = grpc.SetTrailer(ctx, trailer) // It fails only if the caller has left.
}

// identify adds to a failure the transaction that it left in the log, if it left one.
func identify(ctx context.Context, tx rules.Transaction, err error) error {
	if tx.Index == 0 {
		return err
	}
	trailer := metadata.Pairs(extension.IndexKey, strconv.FormatUint(uint64(tx.Index), 10))
	if quoted := strconv.Quote(tx.ID); quoted == strconv.QuoteToASCII(tx.ID) {
		trailer.Set(extension.IDKey, tx.ID)
	} else {
		trailer.Set(extension.IDKey+"-bin", tx.ID)
	}
	_ = grpc.SetTrailer(ctx, trailer) // It fails only if the caller has left.
	return fmt.Errorf("%w (transaction %d, ID %s)", err, tx.Index, tx.ID)
}

func results(req *gnmi.SetRequest) []*gnmi.UpdateResult {
	all := make([]*gnmi.UpdateResult, 0, len(req.GetDelete())+len(req.GetReplace())+len(req.GetUpdate()))
	for _, p := range req.GetDelete() {
		all = append(all, &gnmi.UpdateResult{Op: gnmi.UpdateResult_DELETE, Path: p})
	}
	for _, u := range req.GetReplace() {
		all = append(all, &gnmi.UpdateResult{Op: gnmi.UpdateResult_REPLACE, Path: u.GetPath()})
	}
	for _, u := range req.GetUpdate() {
		all = append(all, &gnmi.UpdateResult{Op: gnmi.UpdateResult_UPDATE, Path: u.GetPath()})
	}
	return all
}
