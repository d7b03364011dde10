package gnmi

import (
	"context"
	"errors"
	"fmt"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/yang/schema"
)

var errCredentials = errors.New("the device rejects the credentials")

// maxProbes is how many top-level nodes a user must be denied before the credentials count as wrong.
const maxProbes = 16

// checkCredentials finds out whether the device accepts the username and the password. Capabilities does not show that,
// since some devices answer it for anybody. Nor does one PermissionDenied, which is the answer both to a wrong password
// and to a user who lacks one right. So the credentials count as wrong when the user may read nothing at all.
//
// Its error is errCredentials, with the device's words beside it, or another transient one if no verdict came.
func (c *Conn) checkCredentials(ctx context.Context) (words string, err error) {
	for _, at := range c.probes() {
		err = c.attempt(ctx, "Get", func(ctx context.Context) error {
			_, err := c.client.Get(ctx, c.getRequest(at.Elems(), c.getType(gnmi.GetRequest_CONFIG)))
			words = c.login.hide(status.Convert(err).Message())
			return err
		})
		if transient(err) {
			return words, err
		}
		if !refused(err, codes.PermissionDenied) {
			return "", nil
		}
		err = errCredentials
	}
	return words, err
}

func rejected(words string) error {
	return fmt.Errorf("%w (%s); check username and password", errCredentials, words)
}

// probes returns places in different top-level nodes, first those that are cheap to read.
func (s shape) probes() []device.Place {
	var cheap, others []device.Place
	for _, top := range device.ConfigOnly(device.TopLevel(s.model)) {
		if at, ok := plainLeaf(top); !ok || top.Node.Unlisted {
			others = append(others, at)
		} else if cheap = append(cheap, at); len(cheap) == maxProbes {
			break
		}
	}
	all := append(cheap, others...)
	return all[:min(len(all), maxProbes)]
}

// plainLeaf returns a leaf of configuration that lies in no list, or else the place itself.
func plainLeaf(at device.Place) (device.Place, bool) {
	if at.Node.Kind == schema.Container {
		for _, n := range at.Node.Children() {
			if !n.Config {
				continue
			}
			if found, ok := plainLeaf(at.Child(n)); ok {
				return found, true
			}
		}
	}
	return at, at.IsLeaf() && !at.Node.Secret()
}
