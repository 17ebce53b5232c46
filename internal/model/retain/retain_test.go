package retain

import (
	"slices"
	"strconv"
	"testing"
)

// victims returns all that a newcomer may evict, in order, and evicts nothing.
func victims(r *Ranking[string], newcomer *Part[string]) (all []Part[string]) {
	r.Evict(newcomer, func(victim Part[string]) Verdict {
		all = append(all, victim)
		return Passed
	})
	return all
}

func titlesOf(parts []Part[string]) (names []string) {
	for _, part := range parts {
		names = append(names, part.Title)
	}
	return slices.Compact(names)
}

func watch(r *Ranking[string], names ...string) {
	for _, name := range names {
		r.View(name, 100)
		r.Hold(name, All)
		r.Played(name, All)
	}
}

func TestSpacedRepeatsCountAndABurstHardlyDoes(t *testing.T) {
	r := New[string](10_000)
	watch(r, "spaced")
	for range 50 {
		r.View("other", 100)
	}
	watch(r, "spaced", "burst", "burst", "burst", "once")
	for range 50 {
		r.View("other", 100)
	}
	watch(r, "latest")
	if order := titlesOf(victims(r, nil)); !slices.Equal(order, []string{"once", "burst", "latest", "spaced"}) {
		t.Errorf("they leave in the order %v", order)
	}
	if !r.Lasting("spaced") || r.Lasting("burst") || r.Lasting("unknown") {
		t.Error("not just the title with spaced repeats is lasting")
	}
	if r.Expect("announced", 100); len(victims(r, &Part[string]{Title: "announced"})) < 3*Steps {
		t.Error("an announced title does not outrank the others")
	}
}

func TestATitleGivesUpItsEndAndWhatNobodyPlaysFirst(t *testing.T) {
	r := New[string](1000)
	watch(r, "film")
	if got := victims(r, &Part[string]{"film", 5}); !slices.Equal(got, []Part[string]{{"film", 7}, {"film", 6}}) {
		t.Errorf("its sixth step may evict %v", got)
	}
	r.Played("film", All&^(1<<2))
	if got := victims(r, nil); got[0].Step != 2 || got[1].Step != 7 || len(got) != Steps {
		t.Errorf("with its third step skipped, they leave in the order %v", got)
	}
}

func TestOnlyWhatIsHeldOrRecentIsRemembered(t *testing.T) {
	r := New[int](1000)
	r.View(-1, 100)
	r.Hold(-1, All)
	for title := range 20_000 {
		r.View(title, 100)
	}
	if len(r.titles) > 2000 || r.Size(-1) != 100 || r.Size(0) != 0 {
		t.Errorf("%d titles are remembered", len(r.titles))
	}
}

func TestAForgottenTitleLeavesNothingOnADiskThatNeverFills(t *testing.T) {
	r := New[string](1 << 40)
	watch(r, "film")
	for segment := range 5000 {
		name := strconv.Itoa(segment)
		watch(r, name)
		r.Forget(name)
	}
	if left := titlesOf(victims(r, nil)); len(r.titles) != 2 || !slices.Equal(left, []string{"film"}) {
		t.Errorf("there are %d entries, and %d titles to evict", len(r.titles), len(left))
	}
	for _, s := range r.contest.shadows {
		if len(s.heap) != 1 || s.used != 100 {
			t.Errorf("a shadow cache has %d titles of %v bytes", len(s.heap), s.used)
		}
	}
}

func TestStepsCoverATitleWithoutAGap(t *testing.T) {
	for length := int64(1); length < 40; length++ {
		for at := range length {
			if step := StepOf(at, length); at < StepStart(step, length) || at >= StepStart(step+1, length) || Touching(at, at+1, length) != 1<<step {
				t.Fatalf("%d of %d is in step %d", at, length, step)
			}
		}
	}
}

func TestAFormerFavoriteIsOutrankedWithinEightTurns(t *testing.T) {
	r := New[string](1000)
	for range 500 {
		watch(r, "favorite")
	}
	for range 81 {
		r.View("other", 100)
	}
	watch(r, "new")
	if order := titlesOf(victims(r, nil)); !slices.Equal(order, []string{"favorite", "new"}) {
		t.Errorf("they leave in the order %v", order)
	}
}
