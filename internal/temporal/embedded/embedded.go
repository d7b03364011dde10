// Package embedded runs a Temporal server, and its UI, inside this process.
package embedded

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"path/filepath"
	"sync"
	"time"

	commonpb "go.temporal.io/api/common/v1"
	enumspb "go.temporal.io/api/enums/v1"
	"go.temporal.io/api/workflowservice/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/internal/auth/hostcheck"
)

// Namespace is the one namespace. It keeps a finished workflow for 24 hours.
const Namespace = "default"

const startTimeout = time.Minute

// Options says where the server keeps its data, and where it listens. An address may have port 0.
type Options struct {
	// File is the SQLite database. Its folder exists, and the caller keeps other servers out of it.
	File     string
	Listen   string
	UIListen string // empty means no UI
	UIHosts  hostcheck.Names
	// AllowInsecure permits addresses beyond loopback, though neither Temporal nor its UI asks who is calling.
	AllowInsecure    bool
	SearchAttributes map[string]enumspb.IndexedValueType
	Logger           *slog.Logger // nil means slog.Default()
}

// Server is a running Temporal server.
type Server struct {
	frontend netip.AddrPort
	services *services
	ui       *ui
	log      *logger
	stop     sync.Once
}

// Start returns once the server can run workflows. It replaces a database that is damaged or was
// made by another version, since unfinished work is resumed from Lockstep's own store.
//
// Temporal never closes its database, so only a new process can start again on the same File.
func Start(ctx context.Context, o Options) (*Server, error) {
	s := &Server{log: &logger{out: cmp.Or(o.Logger, slog.Default()).With("component", "temporal")}}
	var err error
	if s.frontend, err = claim("Temporal", "--temporal-listen", o.Listen, o.AllowInsecure); err != nil {
		return nil, err
	}
	if err = s.start(ctx, o); err == nil && o.UIListen != "" {
		s.ui, err = startUI(o, s.Address(), s.log.out)
	}
	if err != nil {
		return nil, errors.Join(err, s.Stop())
	}
	s.log.serving.Store(true)
	return s, nil
}

func (s *Server) start(ctx context.Context, o Options) error {
	file, err := filepath.Abs(o.File)
	if err == nil {
		err = prepare(ctx, file, o.SearchAttributes, s.log.out)
	}
	if err != nil {
		return fmt.Errorf("cannot prepare Temporal's database %s: %w", o.File, err)
	}
	if s.services, err = newServices(file, s.frontend, s.log); err != nil {
		return err
	}
	if err = s.services.start(); err == nil {
		err = s.await(ctx)
	}
	if err != nil {
		return fmt.Errorf("cannot start Temporal (it is safe to delete %s and try again): %w", o.File, err)
	}
	return nil
}

// await asks for a workflow that does not exist. NotFound comes only from a shard that has been loaded.
func (s *Server) await(ctx context.Context) error {
	conn, err := grpc.NewClient("passthrough:///"+s.Address(), grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy())
	if err != nil {
		return err
	}
	defer conn.Close()
	return poll(ctx, func(ctx context.Context) error {
		_, err := workflowservice.NewWorkflowServiceClient(conn).DescribeWorkflowExecution(ctx,
			&workflowservice.DescribeWorkflowExecutionRequest{Namespace: Namespace, Execution: &commonpb.WorkflowExecution{WorkflowId: "lockstep/ready"}})
		if status.Code(err) == codes.NotFound {
			return nil
		}
		return err
	})
}

// poll calls try until it succeeds, or the start has taken too long.
func poll(ctx context.Context, try func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for {
		err := try(ctx)
		if err == nil {
			return nil
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("%w: %w", ctx.Err(), err)
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// Address returns the HOST:PORT for clients on this machine.
func (s *Server) Address() string { return dialable(s.frontend) }

// UIURL returns where a browser on this machine finds the UI, or "" without one.
func (s *Server) UIURL() string {
	if s.ui == nil {
		return ""
	}
	return "http://" + s.ui.address
}

// Stop frees the ports. It waits up to a second for calls in progress, so stop workers first. Later calls do nothing.
func (s *Server) Stop() (err error) {
	s.stop.Do(func() {
		s.log.serving.Store(false)
		s.log.stopping.Store(true)
		if s.ui != nil {
			err = s.ui.server.Close()
		}
		if s.services != nil {
			err = errors.Join(err, s.services.stop())
		}
	})
	return err
}
