package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	enumspb "go.temporal.io/api/enums/v1"
	"go.temporal.io/api/operatorservice/v1"
	"go.temporal.io/api/serviceerror"
	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/sdk/client"
)

const (
	refreshTimeout = 30 * time.Second
	refreshPause   = 250 * time.Millisecond // a server takes 10 queries a second by default
)

// checkNamespace lets any other error pass: a client may have the right to work in a namespace, but not to describe it.
func checkNamespace(ctx context.Context, c client.Client, o client.Options) error {
	_, err := c.WorkflowService().DescribeNamespace(ctx, &workflowservice.DescribeNamespaceRequest{Namespace: o.Namespace})
	if _, missing := errors.AsType[*serviceerror.NamespaceNotFound](err); missing {
		return fmt.Errorf("there is no namespace %q in Temporal at %s; create it with: temporal operator namespace create --namespace %s",
			o.Namespace, o.HostPort, o.Namespace)
	}
	return nil
}

// EnsureSearchAttributes registers those of wanted that the namespace lacks, and returns once they can be used.
// If it cannot, the error gives the command that does, and workflows must not set the attributes,
// since Temporal refuses unknown ones.
func EnsureSearchAttributes(ctx context.Context, c client.Client, namespace string, wanted map[string]enumspb.IndexedValueType) error {
	if err := register(ctx, c, namespace, wanted); err != nil || len(wanted) == 0 {
		return err
	}
	// The server learns of its own new attributes only when it next refreshes its cache of namespaces.
	ctx, cancel := context.WithTimeout(ctx, refreshTimeout)
	defer cancel()
	for {
		err := search(ctx, c, namespace, slices.Sorted(maps.Keys(wanted))...)
		if _, unknown := errors.AsType[*serviceerror.InvalidArgument](err); !unknown && ctx.Err() == nil {
			return nil
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("the search attributes are registered, but Temporal does not accept them yet: %w", cmp.Or(err, ctx.Err()))
		case <-time.After(refreshPause):
		}
	}
}

func register(ctx context.Context, c client.Client, namespace string, wanted map[string]enumspb.IndexedValueType) error {
	missing, err := missingAttributes(ctx, c, namespace, wanted)
	if err != nil || len(missing) == 0 {
		return err
	}
	_, refusal := c.OperatorService().AddSearchAttributes(ctx,
		&operatorservice.AddSearchAttributesRequest{Namespace: namespace, SearchAttributes: missing})
	if refusal == nil {
		return nil
	}
	// Another node may have registered them meanwhile.
	if missing, err = missingAttributes(ctx, c, namespace, wanted); err != nil || len(missing) == 0 {
		return err
	}
	var command strings.Builder
	for _, name := range slices.Sorted(maps.Keys(missing)) {
		fmt.Fprintf(&command, " --name %s --type %s", name, missing[name])
	}
	return fmt.Errorf("cannot register search attributes (%w); an administrator can, with: temporal operator search-attribute create --namespace %s%s",
		refusal, namespace, &command)
}

func missingAttributes(ctx context.Context, c client.Client, namespace string, wanted map[string]enumspb.IndexedValueType) (map[string]enumspb.IndexedValueType, error) {
	missing := maps.Clone(wanted)
	listed, err := c.OperatorService().ListSearchAttributes(ctx, &operatorservice.ListSearchAttributesRequest{Namespace: namespace})
	for _, name := range slices.Sorted(maps.Keys(wanted)) {
		kind, present := listed.GetCustomAttributes()[name]
		if present && kind != wanted[name] {
			return nil, fmt.Errorf("search attribute %s is a %s in namespace %s, and Lockstep needs a %s; remove it with: temporal operator search-attribute remove --namespace %s --name %s",
				name, kind, namespace, wanted[name], namespace, name)
		}
		if present || err != nil && search(ctx, c, namespace, name) == nil {
			delete(missing, name)
		}
	}
	return missing, nil
}

// search fails unless the server knows these attributes. It does not need the operator service,
// which a hosted server may close to its users.
func search(ctx context.Context, c client.Client, namespace string, names ...string) error {
	query := strings.Join(names, " IS NOT NULL AND ") + " IS NOT NULL"
	_, err := c.ListWorkflow(ctx, &workflowservice.ListWorkflowExecutionsRequest{Namespace: namespace, PageSize: 1, Query: query})
	return err
}
