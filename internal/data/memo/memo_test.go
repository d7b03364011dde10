package memo

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheMemoIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, worked := New(20, time.Hour), ""
		ask := func(questions string, version, size int) {
			for _, question := range questions {
				_, err := Remember(m, Key{Question: string(question), Version: version}, func() (rune, int, error) {
					worked += string(question)
					return question, size, nil
				})
				require.NoError(t, err)
			}
		}
		ask("abacab", 1, 10)
		assert.Equal(t, "abcb", worked, "the answer that was used least recently makes room")
		ask("b", 2, 10)
		assert.Equal(t, "abcbb", worked)
		ask("xxb", 2, 100)
		assert.Equal(t, "abcbbxb", worked, "an answer that is too large stays until the next comes")
		<-time.After(time.Hour + time.Second)
		ask("b", 2, 10)
		assert.Equal(t, "abcbbxbb", worked)
	})
}
