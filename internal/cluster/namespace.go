package cluster

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	enumspb "go.temporal.io/api/enums/v1"
	"go.temporal.io/api/operatorservice/v1"
	"go.temporal.io/api/serviceerror"
	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/sdk/client"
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

// EnsureSearchAttributes registers those of wanted that the namespace lacks. If it cannot, the error
// gives the command that does, and workflows must not set the attributes, since Temporal refuses unknown ones.
func EnsureSearchAttributes(ctx context.Context, c client.Client, namespace string, wanted map[string]enumspb.IndexedValueType) error {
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
		if present || err != nil && searchable(ctx, c, namespace, name) {
			delete(missing, name)
		}
	}
	return missing, nil
}

// searchable finds an attribute without the operator service, which hosted servers close to their users:
// a query that names an unknown attribute is refused.
func searchable(ctx context.Context, c client.Client, namespace, name string) bool {
	_, err := c.ListWorkflow(ctx, &workflowservice.ListWorkflowExecutionsRequest{Namespace: namespace, PageSize: 1, Query: name + " IS NOT NULL"})
	return err == nil
}
