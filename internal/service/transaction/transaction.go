// Package transaction submits requests as Transaction workflows, waits for them, and reports on them.
package transaction

import "github.com/lockstep-config/lockstep/internal/service"

// Service is safe for concurrent use.
type Service struct{ core *service.Core }

// New returns the service.
func New(core *service.Core) *Service { return &Service{core: core} }
