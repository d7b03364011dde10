// Package auth finds out who is calling, and what they may do. A Guard checks every RPC;
// handlers then check the targets that it names through the Caller.
package auth

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
)

// Access is what a method or an operation needs. Nobody has the zero Access.
type Access uint8

// The levels. Each includes those before it.
const (
	Public Access = iota + 1 // no identity at all: for health checks only
	Read
	Write
	Admin // read-write on "*"
)

// Anonymous is the name of every caller where nobody is identified.
const Anonymous = "anonymous"

const everything = "*"

// Caller is an identified client. The zero Caller may do nothing.
type Caller struct {
	Name string
	role config.Role
	// inventory holds the labels that the role's selectors are judged against. Without one they match nothing.
	inventory *inventory.Live
}

// System returns an administrator, for work that Lockstep does on its own behalf.
func System(name string) Caller { return NewCaller(name, config.Role{ReadWrite: []string{everything}}) }

// NewCaller returns a caller with this role.
func NewCaller(name string, role config.Role) Caller { return Caller{Name: name, role: role} }

type callerKey struct{}

// With returns a context that carries c.
func With(ctx context.Context, c Caller) context.Context {
	return context.WithValue(ctx, callerKey{}, c)
}

// From returns the context's caller or, if it has none, one who may do nothing.
func From(ctx context.Context) Caller {
	c, _ := ctx.Value(callerKey{}).(Caller)
	return c
}

// CanRead reports whether c may see the target's configuration, state and history.
func (c Caller) CanRead(target change.Target) bool {
	return covers(c.role.ReadOnly, c.inForce(), target) || c.CanWrite(target)
}

// CanWrite reports whether c may change the target.
func (c Caller) CanWrite(target change.Target) bool {
	return covers(c.role.ReadWrite, c.inForce(), target)
}

func (c Caller) inForce() *inventory.Inventory {
	if c.inventory == nil {
		return nil
	}
	return c.inventory.Current()
}

// Rights returns a text that is the same for two callers only if, under one inventory, they get the same answers.
func (c Caller) Rights() string {
	return fmt.Sprintf("%q %q %q %t", c.Name, c.role.ReadOnly, c.role.ReadWrite, c.role.HideSecrets)
}

// Standing is Rights with the inventory in force, whose labels may give the caller a target or take it away.
func (c Caller) Standing() string {
	if inv := c.inForce(); inv != nil {
		return c.Rights() + " " + inv.Fingerprint()
	}
	return c.Rights()
}

// HidesSecrets reports whether c must never get the value of a secret leaf.
func (c Caller) HidesSecrets() bool { return c.role.HideSecrets }

// Admin reports whether c may change every target, and the server itself.
func (c Caller) Admin() bool { return slices.Contains(c.role.ReadWrite, everything) }

// Require returns failure.Denied unless c has this access to each target or, given none, to at least one.
// Resolve selectors first: only the pattern "*" covers a selector. A change can come to its targets through
// a selector or an index, so its refusal names none that c may not read.
func (c Caller) Require(access Access, targets ...change.Target) error {
	if access == Write && slices.ContainsFunc(targets, func(t change.Target) bool { return !c.CanRead(t) }) {
		return failure.Denied.Errorf("%s may not change every target that this concerns: that needs read_write on each", c.who())
	}
	return c.RequireNamed(access, targets...)
}

// RequireNamed is Require for targets that c has named itself. Its refusal says which one.
func (c Caller) RequireNamed(access Access, targets ...change.Target) error {
	switch access {
	case Public:
		return nil
	case Read:
		return c.require("read", "read_only", len(c.role.ReadOnly)+len(c.role.ReadWrite) > 0, c.CanRead, targets)
	case Write:
		return c.require("change", "read_write", len(c.role.ReadWrite) > 0, c.CanWrite, targets)
	}
	if access == Admin && c.Admin() {
		return nil
	}
	return failure.Denied.Errorf(`%s may not do this: it needs read_write on "*"`, c.who())
}

func (c Caller) require(verb, key string, some bool, can func(change.Target) bool, targets []change.Target) error {
	for _, target := range targets {
		if !can(target) {
			return failure.Denied.Errorf("%s may not %s %.200s: that needs %s on it", c.who(), verb, target, key)
		}
	}
	if !some {
		return failure.Denied.Errorf("%s may not %s any target: that needs %s on one", c.who(), verb, key)
	}
	return nil
}

func (c Caller) who() string { return cmp.Or(c.Name, "an unidentified caller") }

func (c Caller) equal(other Caller) bool { return c.Rights() == other.Rights() }
