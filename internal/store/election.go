package store

import (
	"context"
	"fmt"
	"math/big"
	"strconv"

	"github.com/lockstep-config/lockstep/internal/failure"
)

// Elect records a gNMI client's 128-bit election ID as the highest of its role, or returns failure.Denied
// if a higher one is known. Repeating the highest writes nothing.
func (s *Store) Elect(ctx context.Context, role string, high, low uint64) error {
	// Quoted, any role is text that every database can hold. At one width, IDs compare as text.
	key, offered := strconv.Quote(role), fmt.Sprintf("%016x%016x", high, low)
	return s.Step(ctx, func(state *State) error {
		var highest string
		state.sql.query("SELECT election FROM elections WHERE role = ?", row{key}, into(&highest))
		if offered < highest {
			number, _ := new(big.Int).SetString(highest, 16)
			return failure.Denied.Errorf("another client is the master of the role %s, with the election ID %s; use a higher one", key, number)
		}
		if offered > highest {
			state.sql.exec("INSERT INTO elections (role, election) VALUES (?, ?) ON CONFLICT (role) DO UPDATE SET election = excluded.election", key, offered)
		}
		return nil
	})
}
