package embedded

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync/atomic"

	"go.temporal.io/server/common/log/tag"
)

// logger passes Temporal's log to slog. Only errors while it serves get above the debug level:
// the services start and stop one by one and complain of each other meanwhile, and their warnings
// are about features that Lockstep does not use.
type logger struct {
	out               *slog.Logger
	serving, stopping atomic.Bool
}

func (l *logger) Debug(string, ...tag.Tag) {}

func (l *logger) Info(string, ...tag.Tag) {}

func (l *logger) Warn(message string, tags ...tag.Tag) { l.write(slog.LevelDebug, message, tags) }

func (l *logger) Error(message string, tags ...tag.Tag) {
	level := slog.LevelWarn // Temporal retries what failed
	if !l.serving.Load() || callerLeft(tags) {
		level = slog.LevelDebug
	}
	l.write(level, message, tags)
}

func (l *logger) DPanic(message string, tags ...tag.Tag) { l.write(slog.LevelError, message, tags) }

func (l *logger) Panic(message string, tags ...tag.Tag) {
	l.write(slog.LevelError, message, tags)
	panic(message)
}

// Fatal ends the process, as Temporal expects, except for a service that was stopped before it began to serve.
func (l *logger) Fatal(message string, tags ...tag.Tag) {
	if !l.stopping.Load() {
		l.write(slog.LevelError, message, tags)
		os.Exit(1)
	}
}

// callerLeft looks at the text, because Temporal flattens the errors that it passes on.
func callerLeft(tags []tag.Tag) bool {
	for _, t := range tags {
		if t.Key() == "error" && strings.Contains(fmt.Sprint(t.Value()), context.Canceled.Error()) {
			return true
		}
	}
	return false
}

func (l *logger) write(level slog.Level, message string, tags []tag.Tag) {
	ctx := context.Background()
	if !l.out.Enabled(ctx, level) {
		return
	}
	attrs := make([]slog.Attr, len(tags))
	for i, t := range tags {
		attrs[i] = slog.Any(t.Key(), t.Value())
	}
	l.out.LogAttrs(ctx, level, message, attrs...)
}
