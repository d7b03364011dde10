package remote

import (
	"bytes"
	"log/slog"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestTheSDKsChatterIsDebugOutput(t *testing.T) {
	for level, want := range map[slog.Level]string{slog.LevelInfo: `^\S+ level=WARN msg=trouble k=v\n$`, slog.LevelDebug: `level=DEBUG msg=started k=v`} {
		var out bytes.Buffer
		log := slog.New(quiet{slog.NewTextHandler(&out, &slog.HandlerOptions{Level: level})}).With("k", "v")
		log.Info("started")
		log.Warn("trouble")
		assert.Regexp(t, want, out.String())
	}
}
