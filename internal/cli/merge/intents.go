package merge

import (
	"cmp"
	"slices"

	"github.com/lockstep-config/lockstep/change"
	"github.com/lockstep-config/lockstep/internal/failure"
)

// intents adds the files' intents to their settings. Their order does not matter, and the server finds where they disagree.
func intents(r change.Request, files []File) (change.Request, error) {
	defined := map[string]string{}
	for _, f := range files {
		for _, in := range f.Intents {
			if defined[in.Name] != "" {
				return r, failure.Invalid.Errorf("%s and %s both define intent %s; rename one, or join them", defined[in.Name], f.Name, in.Name)
			}
			defined[in.Name] = f.Name
		}
		if !slices.Equal(f.Targets, files[0].Targets) {
			return r, failure.Invalid.Errorf("%s and %s differ in targets, which limits the whole transaction; decide with --target", files[0].Name, f.Name)
		}
		r.Intents, r.SyncIntents = append(r.Intents, f.Intents...), append(r.SyncIntents, f.SyncIntents...)
		r.DeleteIntents, r.ReleaseIntents = append(r.DeleteIntents, f.DeleteIntents...), append(r.ReleaseIntents, f.ReleaseIntents...)
		r.Targets = f.Targets
	}
	return r, cmp.Or(
		agree(files, "source", &r.Source, func(f File) string { return f.Source }),
		agree(files, "prune", &r.Prune, func(f File) bool { return f.Prune }),
	)
}
