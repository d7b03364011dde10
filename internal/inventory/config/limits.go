package config

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/lockstep-config/lockstep/internal/data/document"
)

// Limits bounds what one client can ask for. Each is at least 1.
type Limits struct {
	RequestSize   Size `yaml:"request_size"`  // of one message
	Leaves        int  `yaml:"leaves"`        // in one transaction
	Targets       int  `yaml:"targets"`       // in one transaction
	Nesting       int  `yaml:"nesting"`       // of a value; at most document.MaxNesting
	Waiting       int  `yaml:"waiting"`       // changes waiting for one target
	Subscriptions int  `yaml:"subscriptions"` // open on one node; as many may follow the log
}

// Size is a number of bytes that fits a gRPC message.
type Size int

// UnmarshalText reads a number of bytes, KiB, MiB or GiB.
func (s *Size) UnmarshalText(text []byte) error {
	digits, shift := string(text), 0
	for i, unit := range []string{"KiB", "MiB", "GiB"} {
		if number, ok := strings.CutSuffix(string(text), unit); ok {
			digits, shift = strings.TrimSpace(number), 10*(i+1)
		}
	}
	n, err := strconv.ParseUint(digits, 10, 31)
	if err != nil || n<<shift > math.MaxInt32 {
		return fmt.Errorf("%q is not a size under 2GiB, such as 512KiB or 64MiB", text)
	}
	*s = Size(n << shift)
	return nil
}

func (l *loader) limits(section document.Node) error {
	limits := &l.config.Limits
	if err := l.Decode(section, limits); err != nil {
		return err
	}
	if min(int(limits.RequestSize), limits.Leaves, limits.Targets, limits.Nesting, limits.Waiting, limits.Subscriptions) == 0 {
		return section.Errorf("each limit must be at least 1")
	}
	if limits.Nesting > document.MaxNesting {
		return section.Near("nesting").Errorf("nesting can be lowered, but not raised above %d", document.MaxNesting)
	}
	return nil
}
