package onos

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/onosproject/onos-api/go/onos/config/admin"
	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"

	"github.com/lockstep-config/lockstep/api"
	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/auth"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/data/leaf"
	"github.com/lockstep-config/lockstep/internal/data/path"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/inventory"
	"github.com/lockstep-config/lockstep/internal/inventory/config"
	gnmiserver "github.com/lockstep-config/lockstep/internal/server/gnmi"
	"github.com/lockstep-config/lockstep/internal/server/secret"
	"github.com/lockstep-config/lockstep/internal/store"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
	"github.com/lockstep-config/lockstep/internal/yang/tree"
)

func (s *Server) listModels(in *admin.ListModelsRequest, out grpc.ServerStreamingServer[admin.ModelPlugin]) error {
	inv := s.core.Inventory.Current()
	for _, name := range slices.Sorted(maps.Keys(inv.Models())) {
		id, model := inv.OnosModel(name), inv.Models()[name]
		if cmp.Or(in.ModelName, id.Type) != id.Type || cmp.Or(in.ModelVersion, id.Version) != id.Version {
			continue
		}
		info := &admin.ModelInfo{Name: id.Type, Version: id.Version, ModelData: convert.Each(model.Modules(), gnmiserver.ModelData), SupportedEncodings: gnmiserver.Encodings()}
		if in.Verbose {
			addPaths(info, model.Root(), "")
		}
		if err := out.Send(&admin.ModelPlugin{Id: strings.ToLower(id.Type + "-" + id.Version), Info: info, Status: "Loaded"}); err != nil {
			return err
		}
	}
	return nil
}

// addPaths lists the leaves beneath a node. A leaf of state goes under the topmost node of state above it.
func addPaths(info *admin.ModelInfo, parent *schema.Node, above string) {
	for _, n := range parent.Children() {
		at := above + "/" + n.PathName
		for _, key := range n.KeyLeaves() {
			at += "[" + key.Name + "=*]"
		}
		if !n.Config && (parent.Config || parent.Parent == nil) {
			info.ReadOnlyPath = append(info.ReadOnlyPath, &admin.ReadOnlyPath{Path: at})
		}
		switch {
		case !n.HasValue():
			addPaths(info, n, at)
		case n.Config:
			p := &admin.ReadWritePath{Path: at, ValueType: typeOf(n), Mandatory: n.Mandatory, IsAKey: n.IsKey(), AttrName: n.Name}
			if n.Default != leaf.Absent && !secret.In(n) {
				p.Defaults = convert.Each(n.Items(n.Default), text)
				p.Default = strings.Join(p.Defaults, ",")
			}
			info.ReadWritePath = append(info.ReadWritePath, p)
		default:
			top := info.ReadOnlyPath[len(info.ReadOnlyPath)-1]
			top.SubPath = append(top.SubPath, &admin.ReadOnlySubPath{SubPath: cmp.Or(at[len(top.Path):], "/"), ValueType: typeOf(n), IsAKey: n.IsKey(), AttrName: n.Name})
		}
	}
}

// selectLeaf returns the values that a leafref could have, were the request's changes made.
func (s *Server) selectLeaf(ctx context.Context, in *admin.LeafSelectionQueryRequest) (*admin.LeafSelectionQueryResponse, error) {
	name := change.Target(in.Target)
	if name == "" || name.IsSelector() {
		return nil, failure.Invalid.Errorf("the query needs the name of one target")
	}
	if err := s.gnmi.CheckModel(ctx, name, config.OnosModel{Type: in.Type, Version: in.Version}); err != nil {
		return nil, err
	}
	target, err := s.core.Inventory.Current().Target(name)
	if err != nil {
		return nil, err
	}
	p, err := path.Parse(in.SelectionPath)
	if err != nil {
		return nil, err
	}
	draft, err := s.draft(ctx, target, in.ChangeContext)
	if err != nil {
		return nil, err
	}
	selection, err := draft.Selection(p)
	if len(selection) > 0 && auth.From(ctx).HidesSecrets() && slices.ContainsFunc(secret.Find(target.Model, p).References(), secret.In) {
		selection = []string{api.Mask}
	}
	return &admin.LeafSelectionQueryResponse{Selection: selection}, err
}

// draft returns a copy of a target's configuration with a Set made in it, unvalidated: it comes from a form that is half filled in.
func (s *Server) draft(ctx context.Context, target *inventory.Target, set *gnmi.SetRequest) (*tree.Tree, error) {
	changes, err := s.gnmi.Changes(ctx, set, target.Name)
	if err != nil {
		return nil, err
	}
	for other := range changes {
		if other != target.Name {
			return nil, failure.Invalid.Errorf("the query is about %s, and its change context about %.200s", target.Name, other)
		}
	}
	plan, err := tree.Compile(target.Model, changes[target.Name])
	if err != nil {
		return nil, err
	}
	leaves, err := s.history.Read(ctx, target.Name, leaf.Root, store.Latest)
	if err != nil {
		return nil, err
	}
	draft, _ := tree.FromLeaves(target.Model, leaves) // What the model no longer accepts is no choice.
	_, err = draft.Apply(plan)
	return draft, err
}
