// Package management serves the management API. It only translates: the services do the work,
// and check the caller against the targets.
package management

import (
	"context"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/service"
	"github.com/lockstep-config/lockstep/internal/service/candidate"
	"github.com/lockstep-config/lockstep/internal/service/drift"
	"github.com/lockstep-config/lockstep/internal/service/history"
	"github.com/lockstep-config/lockstep/internal/service/intents"
	"github.com/lockstep-config/lockstep/internal/service/rollout"
	"github.com/lockstep-config/lockstep/internal/service/targets"
	"github.com/lockstep-config/lockstep/internal/service/transaction"
)

// Server is an api.ManagementServer.
type Server struct {
	api.UnsafeManagementServer // A new RPC without a method does not compile.

	core         *service.Core
	transactions *transaction.Service
	targets      *targets.Service
	drift        *drift.Service
	history      *history.Service
	intents      *intents.Service
	candidates   *candidate.Service
	rollouts     *rollout.Service
	reload       Reload
}

// Reload reads the node's configuration file again.
type Reload func(context.Context, targets.ReloadOptions) (targets.Reloaded, error)

// New returns a server.
func New(core *service.Core, reload Reload) *Server {
	return &Server{
		core: core, transactions: transaction.New(core), targets: targets.New(core), drift: drift.New(core),
		history: history.New(core), intents: intents.New(core), candidates: candidate.New(core), rollouts: rollout.New(core), reload: reload,
	}
}

// Methods says what each RPC needs. A named approver needs only to read, to approve a change or to abort it.
func Methods() map[string]auth.Access {
	return map[string]auth.Access{
		api.Management_Submit_FullMethodName:         auth.Write,
		api.Management_Wait_FullMethodName:           auth.Read,
		api.Management_DryRun_FullMethodName:         auth.Write,
		api.Management_Confirm_FullMethodName:        auth.Write,
		api.Management_Show_FullMethodName:           auth.Read,
		api.Management_Log_FullMethodName:            auth.Read,
		api.Management_Last_FullMethodName:           auth.Read,
		api.Management_Follow_FullMethodName:         auth.Read,
		api.Management_Get_FullMethodName:            auth.Read,
		api.Management_Blame_FullMethodName:          auth.Read,
		api.Management_Diff_FullMethodName:           auth.Read,
		api.Management_Export_FullMethodName:         auth.Read,
		api.Management_ListIntents_FullMethodName:    auth.Read,
		api.Management_ShowIntent_FullMethodName:     auth.Read,
		api.Management_StartRollout_FullMethodName:   auth.Write,
		api.Management_PreviewRollout_FullMethodName: auth.Write,
		api.Management_ListRollouts_FullMethodName:   auth.Read,
		api.Management_ShowRollout_FullMethodName:    auth.Read,
		api.Management_FollowRollout_FullMethodName:  auth.Read,
		api.Management_ApproveRollout_FullMethodName: auth.Read,
		api.Management_PauseRollout_FullMethodName:   auth.Write,
		api.Management_ResumeRollout_FullMethodName:  auth.Write,
		api.Management_AbortRollout_FullMethodName:   auth.Read,
		api.Management_UndoRollout_FullMethodName:    auth.Write,
		api.Management_Targets_FullMethodName:        auth.Read,
		api.Management_Drift_FullMethodName:          auth.Read,
		api.Management_Takeover_FullMethodName:       auth.Write,
		api.Management_Reload_FullMethodName:         auth.Admin,
		api.Management_Verify_FullMethodName:         auth.Admin,
		api.Management_BeginCandidate_FullMethodName: auth.Write,
		api.Management_ListCandidates_FullMethodName: auth.Read,
		api.Management_WriteCandidate_FullMethodName: auth.Write,
		api.Management_PreviewWrite_FullMethodName:   auth.Write,
		api.Management_DiffCandidate_FullMethodName:  auth.Read,
		api.Management_AbortCandidate_FullMethodName: auth.Write,
	}
}
