package schema

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestDescriptionsAreReadFromTheFile(t *testing.T) {
	file := filepath.Join(t.TempDir(), "m.yang")
	const text = `module m { namespace "urn:m"; prefix m;
  grouping g {
    leaf shared { type enumeration { enum a { description "Not this."; } } description "One
       line, " + 'joined.'; }
  }
  container top { leaf description { type string; } uses g; leaf own { type string; description Own; } description "Last."; }
}`
	require.NoError(t, os.WriteFile(file, []byte(text), 0o600))
	m, err := Load(Source{Dirs: []string{filepath.Dir(file)}, Modules: []string{"m"}})
	require.NoError(t, err)
	top := m.Root().Child("top")
	require.Equal(t, "Last.", top.Description())
	for name, want := range map[string]string{"shared": "One line, joined.", "own": "Own", "description": ""} {
		require.Equal(t, want, top.Child(name).Description(), name)
	}
	require.NoError(t, os.WriteFile(file, []byte("\n"+text), 0o600))
	require.Empty(t, top.Description(), "the definition has moved")
}
