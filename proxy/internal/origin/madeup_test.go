package origin

import (
	"bytes"
	"net/http"
	"testing"
	"time"
)

func TestValidatorsThatAScriptMakesUpDoNotCutAViewing(t *testing.T) {
	for title, serving := range map[string]func([]byte) http.HandlerFunc{
		"the present time": func(data []byte) http.HandlerFunc {
			return func(w http.ResponseWriter, r *http.Request) { static(data, "", time.Now())(w, r) }
		},
		"the present time and an ETag": func(data []byte) http.HandlerFunc {
			return func(w http.ResponseWriter, r *http.Request) { static(data, string('a'+data[0]%26), time.Now())(w, r) }
		},
		"an ETag for each range": func(data []byte) http.HandlerFunc {
			return func(w http.ResponseWriter, r *http.Request) { static(data, r.Header.Get("Range"), time.Time{})(w, r) }
		},
	} {
		t.Run(title, func(t *testing.T) {
			story(t, Config{}, serving(original), func(t *testing.T, l *Library, s *site) {
				f, k := start(t, l, film)
				began := time.Now()
				for index := range chunksIn(original) {
					time.Sleep(3 * time.Second)
					wantChunk(t, f, original, index, Want{})
				}
				wantAtMost(t, "time", time.Since(began), time.Duration(3*chunksIn(original)+2)*time.Second)
				wantAtMost(t, "bytes", s.bytes.Load(), int64(len(original)+maxSamples*chunkSize+100))
				wantNil(t, check(t, l.Resume(film, f.Version(), k)))
				s.serve(serving(remake))
				wantCause(t, check(t, f), isChanged)
				k.wantOnly(t, original)
			})
		})
	}
}

func TestAFileThatIsReadAsSoonAsItIsWrittenIsStillSeenToChange(t *testing.T) {
	edited := bytes.Clone(original)
	edited[5*chunkSize]++
	story(t, Config{}, plain, func(t *testing.T, l *Library, s *site) {
		s.serve(static(original, "", time.Now()))
		f, _ := start(t, l, film)
		time.Sleep(time.Minute)
		s.serve(static(edited, "", time.Now()))
		wantCause(t, errorOf(f.Chunk(t.Context(), 5, Want{})), isChanged)
	})
}

func TestAContentTypeInLatin1CanBeStored(t *testing.T) {
	story(t, Config{}, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "video/mp4; name=\"\xe9t\xe9\"")
		plain(w, r)
	}, func(t *testing.T, l *Library, _ *site) {
		if f, _ := start(t, l, film); f.Version().ContentType != `video/mp4; name="t"` {
			t.Errorf("the type is %q", f.Version().ContentType)
		}
	})
}
