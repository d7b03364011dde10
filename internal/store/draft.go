package store

import (
	"context"
	"math"
	"time"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// A caller's drafts go after a day, and the oldest sooner if they are too many or too large.
const (
	draftLife      = 24 * time.Hour
	draftsEach     = 100
	draftBytesEach = 128 << 20
)

// AddDraft keeps a file that a caller may want to apply.
func (s *Store) AddDraft(ctx context.Context, caller, id string, file []byte) error {
	if file == nil {
		file = []byte{} // The drivers take nil for NULL.
	}
	return s.Step(ctx, func(state *State) error {
		state.dropOldDrafts()
		state.sql.exec(`DELETE FROM drafts WHERE id IN (SELECT id FROM (
			SELECT id, count(*) OVER newest AS place, sum(length(body)) OVER newest AS bytes FROM drafts WHERE caller = ?
			WINDOW newest AS (ORDER BY created DESC, id)) x WHERE place >= ? OR bytes > ?)`, caller, draftsEach, draftBytesEach-len(file))
		state.sql.exec("INSERT INTO drafts (id, caller, created, body) VALUES (?, ?, ?, ?)", id, caller, state.now.UnixNano(), file)
		return nil
	})
}

func (s *State) dropOldDrafts() {
	s.sql.exec("DELETE FROM drafts WHERE created < ?", s.now.Add(-draftLife).UnixNano())
}

// Draft returns one of a caller's own.
func (s *Store) Draft(ctx context.Context, caller, id string) ([]byte, error) {
	file, _, err := s.ShortDraft(ctx, caller, id, math.MaxInt32)
	return file, err
}

// ShortDraft is Draft, except that it gives only the size of one that has more than so many bytes.
func (s *Store) ShortDraft(ctx context.Context, caller, id string, most int) (file []byte, size int, err error) {
	if size = -1; change.CheckID(id) == nil {
		err = s.read(ctx, "SELECT length(body), CASE WHEN length(body) <= ? THEN body END FROM drafts WHERE id = ? AND caller = ? AND created >= ?",
			row{most, id, caller, time.Now().Add(-draftLife).UnixNano()}, into(&size, &file))
	}
	if err == nil && size < 0 {
		err = failure.NotFound.Errorf("This file is somebody else's, or is no longer kept. Only its author can open a preview, and only for a day.")
	}
	return file, size, err
}
