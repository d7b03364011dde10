package store

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"encoding/hex"
	"strings"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/data/convert"
	"github.com/lockstep-config/lockstep/internal/data/rawjson"
	"github.com/lockstep-config/lockstep/internal/failure"
	"github.com/lockstep-config/lockstep/internal/protocol/rules"
	"github.com/lockstep-config/lockstep/internal/yang/owner"
)

// Definition is an intent as it is stored.
type Definition struct {
	change.Intent
	Source string `json:"source,omitempty"`
}

// Digest is what a target's leaves know the definition by.
func (d Definition) Digest() string {
	sum := sha256.Sum256([]byte(d.Intent.Digest() + d.Source))
	return hex.EncodeToString(sum[:16])
}

// namesIntent is the condition of the partial indexes. SQLite uses one only for a query that spells it the same way.
const namesIntent = "path > '" + owner.DigestPrefix + "' AND path < '/@intents0'"

func (s *State) keepDefinitions(definitions []Definition) {
	rows := make([]row, len(definitions))
	for n, d := range definitions {
		rows[n] = row{string(rawjson.Quote(d.Digest())), s.now.UnixNano(), []byte(encode(d))}
	}
	s.sql.insert("INSERT INTO intents (digest, submitted, body)", "ON CONFLICT (digest) DO UPDATE SET submitted = excluded.submitted, body = excluded.body", rows)
}

// collectDefinitions removes those that no version of a leaf refers to. An unfinished transaction may still do so.
func (s *Store) collectDefinitions(ctx context.Context, before time.Time) error {
	return s.Step(ctx, func(state *State) error {
		state.sql.exec(`DELETE FROM intents WHERE submitted < ? AND NOT EXISTS (SELECT 1 FROM unpruned)
			AND NOT EXISTS (SELECT 1 FROM versions WHERE value = intents.digest AND `+namesIntent+`)`, before.UnixNano())
		return nil
	})
}

// Definition returns the one with this digest.
func (s *Store) Definition(ctx context.Context, digest string) (d Definition, err error) {
	err = s.read(ctx, "SELECT body FROM intents WHERE digest = ?", row{string(rawjson.Quote(digest))}, into(record[Definition]{&d}))
	if err == nil && d.Name == "" {
		err = failure.NotFound.Errorf("the store has no definition of an intent with the digest %s", digest)
	}
	return d, err
}

// Version is one definition of an intent, and where it is in force.
type Version struct {
	Digest  string
	Targets []change.Target
	// Index is the latest transaction that put it in force on one of them.
	Index rules.Index
}

// Versions returns those of an intent, with their targets whether or not those are still in the inventory.
func (s *Store) Versions(ctx context.Context, intent string) (versions []Version, err error) {
	// One row a target would cost several times as much. No target's name has a comma.
	err = s.read(ctx, "SELECT value, max(idx), string_agg(target, ',') FROM leaves WHERE path = ? AND value <> '' AND "+namesIntent+" GROUP BY value",
		row{owner.DigestPrefix + intent}, func(rows *sql.Rows) error {
			var v Version
			var targets string
			err := rows.Scan(&v.Digest, &v.Index, &targets)
			v.Digest, v.Targets = strings.Trim(v.Digest, `"`), convert.Texts[change.Target](strings.Split(targets, ","))
			versions = append(versions, v)
			return err
		})
	return versions, err
}

// IntentMoved returns the targets on which an intent has come, gone or got another definition after a revision.
func (s *Store) IntentMoved(ctx context.Context, intent string, after rules.Revision) (targets []change.Target, err error) {
	err = s.read(ctx, "SELECT target FROM leaves WHERE path = ? AND revision > ? AND "+namesIntent, row{owner.DigestPrefix + intent, int64(after)}, column(&targets))
	return targets, err
}

// IntentNames returns, sorted, the intents that some target has.
func (s *Store) IntentNames(ctx context.Context) (names []string, err error) {
	err = s.read(ctx, "SELECT DISTINCT path FROM leaves WHERE value <> '' AND "+namesIntent+" ORDER BY path", nil, column(&names))
	for n, p := range names {
		names[n] = strings.TrimPrefix(p, owner.DigestPrefix)
	}
	return names, err
}
