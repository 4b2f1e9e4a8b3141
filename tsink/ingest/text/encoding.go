package text

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// ErrEncoding refuses text that is not UTF-8 and whose encoding was not given.
var ErrEncoding = errors.New("the text is not valid UTF-8")

// UTF-32LE comes first because its mark begins with that of UTF-16LE.
var marks = []struct {
	mark, name string
	encoding   encoding.Encoding
}{
	{"\xef\xbb\xbf", "UTF-8", nil},
	{"\xff\xfe\x00\x00", "UTF-32LE", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"\x00\x00\xfe\xff", "UTF-32BE", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"\xff\xfe", "UTF-16LE", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	{"\xfe\xff", "UTF-16BE", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
}

// Decode returns r as UTF-8 without a byte-order mark, and the name of the
// encoding it is read in. A mark decides; failing that, name does; and if name
// is empty the text is UTF-8, unless it is plainly UTF-16. UTF-8 is passed on
// unchecked, so that a stray byte spoils one line and not the file.
func Decode(r io.Reader, name string) (io.Reader, string, error) {
	in := bufio.NewReaderSize(r, bufferSize)
	head, err := in.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, "", err
	}
	for _, m := range marks {
		if bytes.HasPrefix(head, []byte(m.mark)) {
			_, _ = in.Discard(len(m.mark)) // cannot fail: the bytes are buffered
			if m.encoding == nil {
				return in, m.name, nil
			}
			return m.encoding.NewDecoder().Reader(in), m.name, nil
		}
	}
	switch {
	case name != "":
	case len(head) == 4 && head[0] != 0 && head[1] == 0 && head[3] == 0:
		name = "UTF-16LE"
	case len(head) == 4 && head[1] != 0 && head[0] == 0 && head[2] == 0:
		name = "UTF-16BE"
	default:
		return in, "UTF-8", nil
	}
	enc, err := lookup(name)
	if err != nil {
		return nil, "", err
	}
	if enc == unicode.UTF8 {
		return in, "UTF-8", nil
	}
	return enc.NewDecoder().Reader(in), name, nil
}

// aliases are the names in common use that neither index knows.
var aliases = map[string]string{
	"cp932": "shift_jis", "cp936": "gbk", "cp949": "euc-kr", "cp950": "big5", "cp874": "windows-874",
	"latin-1": "latin1", "macroman": "macintosh", "mac-roman": "macintosh",
}

func lookup(name string) (encoding.Encoding, error) {
	if alias, ok := aliases[strings.ToLower(name)]; ok {
		name = alias
	}
	if enc, err := htmlindex.Get(name); err == nil && enc != encoding.Replacement {
		return enc, nil
	}
	if enc, err := ianaindex.IANA.Encoding(name); err == nil && enc != nil {
		return enc, nil
	}
	return nil, fmt.Errorf("unknown encoding %q; names are like windows-1252, cp1251, gbk or shift_jis", name)
}

// Census gathers evidence on whether text read as UTF-8 is in fact in a legacy
// code page. The zero value is ready.
type Census struct {
	valid, invalid int // pieces that are not ASCII
	high, crowded  int // bytes above ASCII in invalid pieces; those that follow another
}

// Add looks at one piece of text and reports whether it is valid UTF-8.
func (c *Census) Add(s string) bool {
	if utf8.ValidString(s) {
		if utf8.RuneCountInString(s) != len(s) {
			c.valid++
		}
		return true
	}
	c.invalid++
	run := 0
	for i := range len(s) {
		if s[i] < utf8.RuneSelf {
			run = 0
			continue
		}
		c.high++
		if run++; run > 1 {
			c.crowded++
		}
	}
	return false
}

// CodePage returns "" for UTF-8, even with a few stray bytes. Where the other
// bytes stand alone among ASCII, as accents do, it guesses "windows-1252"; the
// caller should say so. Whole words of such bytes could be any of a dozen
// scripts, and give ErrEncoding.
func (c *Census) CodePage() (string, error) {
	switch {
	case c.invalid <= c.valid:
		return "", nil
	case c.crowded*3 <= c.high:
		return "windows-1252", nil
	}
	return "", ErrEncoding
}
