package browse

import (
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// plain has the letters that Unicode does not take apart into a base and an accent.
var plain = map[rune]string{
	'ß': "ss", 'æ': "ae", 'œ': "oe", 'ø': "o", 'ł': "l", 'đ': "d", 'ð': "d", 'þ': "th", 'ħ': "h", 'ı': "i", 'ς': "σ",
}

// isAccent reports the marks that people leave out when they type: those of
// European alphabets, Hebrew and Arabic. The vowel signs of other scripts are letters.
func isAccent(r rune) bool { return r >= 0x300 && r < 0x700 && unicode.Is(unicode.Mn, r) }

// fold returns the words of a text in lower case without accents, with a space
// before and after each. A number is a word of its own, without leading zeros, so
// that "lesson 3" finds "Lesson03".
func fold(text string) string {
	out := make([]byte, 1, len(text)+8)
	out[0] = ' '
	inNumber := false
	end := func() {
		if out[len(out)-1] != ' ' {
			out = append(out, ' ')
		}
	}
	for _, r := range norm.NFKD.String(text) {
		switch r = unicode.ToLower(r); {
		case r == '\'' || r == '’' || isAccent(r):
		case r >= '0' && r <= '9':
			if !inNumber {
				end()
			} else if last := len(out) - 1; out[last] == '0' && out[last-1] == ' ' {
				out = out[:last]
			}
			out, inNumber = append(out, byte(r)), true
		case unicode.In(r, unicode.Letter, unicode.Mark, unicode.Digit, unicode.So):
			if inNumber {
				end()
			}
			if inNumber = false; r > unicode.MaxASCII && plain[r] != "" {
				out = append(out, plain[r]...)
			} else {
				out = append(out, string(r)...)
			}
		default:
			end()
			inNumber = false
		}
	}
	end()
	return string(out)
}

// word is one word of a query.
type word struct {
	// needle is what a name must have. whole and start find it as a word, and at the start of one.
	needle, whole, start string
}

// maxWords bounds the work of one search.
const maxWords = 32

// parse cuts a query into words. Each may be any part of a word in a name, but a
// short number must be whole: "lesson 3" does not find lesson 13 or lesson 30.
func parse(query string) (words []word) {
	for _, text := range strings.Fields(fold(query)) {
		w := word{needle: text, whole: " " + text + " ", start: " " + text}
		if text[0] >= '0' && text[0] <= '9' {
			if w.needle = w.start; len(text) < 3 {
				w.needle = w.whole
			}
		}
		words = append(words, w)
	}
	return words[:min(len(words), maxWords)]
}
