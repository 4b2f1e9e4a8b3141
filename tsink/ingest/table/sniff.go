package table

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/tsink/tsink-go/tsink/ingest/text"
)

const (
	sampleBytes   = 1 << 20
	sampleRecords = 400
	// sampleLines are read even if they are longer than sampleBytes together.
	sampleLines = 4
	maxSample   = 16 << 20
)

// NoHeader is the header line of a table that begins with its data.
const NoHeader = -1

// Kind is what a cell, or most cells of a column, look like.
type Kind uint8

// The kinds of cell.
const (
	Empty Kind = iota
	Text
	Numeric
	Clock    // a time of day
	Day      // a date
	DateTime // both
)

// KindOf classifies a cell.
func KindOf(cell string) Kind {
	if cell = strings.TrimSpace(cell); Missing(cell) {
		return Empty
	}
	if _, ok := ParseNumber(cell); ok {
		return Numeric
	}
	switch d, ok := ParseDate(cell); {
	case !ok:
		return Text
	case !d.HasDay:
		return Clock
	case !d.HasClock:
		return Day
	}
	return DateTime
}

// Dialect says how a file is laid out. In the argument of Sniff, a zero field
// is one to find.
type Dialect struct {
	Separator  byte
	HeaderLine int // or NoHeader
}

// Shape is what the start of a file shows.
type Shape struct {
	Dialect
	Names    []string   // a column each, untrimmed; empty where there is none
	Kinds    []Kind     // a column each
	DataLine int        // the lines before it are titles, the header and units
	Sample   [][]string // the first records from DataLine on
}

type record struct {
	line  int
	cells []string
}

// Sniff reads the start of r and finds what known leaves open.
func Sniff(r io.Reader, known Dialect) (*Shape, error) {
	head, err := readHead(r)
	if err != nil {
		return nil, err
	}
	s := &Shape{Dialect: known}
	declared := len(head) > 5 && bytes.EqualFold(head[:4], []byte("sep=")) && (head[5] == '\r' || head[5] == '\n')
	if s.Separator == 0 && declared {
		s.Separator = head[4]
	} else if s.Separator == 0 {
		s.Separator = findSeparator(head)
	}
	records := sample(head, s.Separator)
	if declared && len(records) > 0 {
		records = records[1:]
	}
	if len(records) == 0 {
		// A quote that is never closed hides the first record; let it be named.
		if _, err := NewReader(bytes.NewReader(head), s.Separator).Read(); err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
		return nil, errors.New("the file is empty")
	}
	body := slices.DeleteFunc(slices.Clone(records), func(r record) bool { return isComment(r.cells) })
	if len(body) == 0 {
		body = records
	}
	width, _ := usualWidth(body)
	// The later half is past any titles.
	s.Kinds = columnKinds(body[len(body)/2:], width)
	if records, err = s.cutHeader(records); err != nil {
		return nil, err
	}
	for _, rec := range records {
		s.Sample = append(s.Sample, rec.cells)
	}
	if len(s.Names) == 0 {
		s.Names = make([]string, width)
	}
	s.Kinds = columnKinds(records, len(s.Names))
	return s, nil
}

// readHead returns whole lines from the start of r.
func readHead(r io.Reader) ([]byte, error) {
	var head bytes.Buffer
	for lf, cr := 0, 0; max(lf, cr) < sampleLines && head.Len() < maxSample; {
		if _, err := io.CopyN(&head, r, sampleBytes); errors.Is(err, io.EOF) {
			return head.Bytes(), nil
		} else if err != nil {
			return nil, err
		}
		fresh := head.Bytes()[head.Len()-sampleBytes:]
		lf, cr = lf+bytes.Count(fresh, []byte("\n")), cr+bytes.Count(fresh, []byte("\r"))
	}
	end := bytes.LastIndexAny(head.Bytes(), "\r\n")
	if end < 0 {
		return nil, fmt.Errorf("line 1 is %w: the limit for a first line is %d bytes", text.ErrTooLong, maxSample)
	}
	return head.Bytes()[:end], nil
}

func sample(head []byte, separator byte) (records []record) {
	for r := NewReader(bytes.NewReader(head), separator); len(records) < sampleRecords; {
		cells, err := r.Read()
		if err != nil {
			break // the end, or a quoted cell that runs on past it
		}
		records = append(records, record{r.Line(), slices.Clone(cells)})
	}
	return records
}

// findSeparator takes the one that gives the most records one width. The comma
// loses a tie, being the one that also occurs in numbers, and the space counts
// only if nothing else splits most lines.
func findSeparator(head []byte) byte {
	best, score := byte(','), 0
	for _, separator := range []byte("\t;|, ") {
		records := sample(head, separator)
		if separator == ' ' && (score*4 >= len(records) || onlyTimes(records)) {
			break
		}
		if width, n := usualWidth(records); width > 1 && n > score {
			best, score = separator, n
		}
	}
	return best
}

// onlyTimes knows a lone column of times, whose spaces separate nothing.
func onlyTimes(records []record) bool {
	return !slices.ContainsFunc(records[len(records)/2:], func(r record) bool {
		return len(r.cells) < 2 || KindOf(strings.Join(r.cells, " ")) != DateTime || KindOf(r.cells[len(r.cells)-1]) == Numeric
	})
}

// usualWidth returns the commonest number of cells above one, and how many
// records have it.
func usualWidth(records []record) (width, n int) {
	width = 1
	counts := map[int]int{}
	for _, rec := range records {
		if w := len(rec.cells); w > 1 {
			if counts[w]++; counts[w] >= n {
				width, n = w, counts[w]
			}
		}
	}
	return width, n
}

func columnKinds(records []record, width int) []Kind {
	kinds := make([]Kind, width)
	for i := range kinds {
		var counts [DateTime + 1]int
		for _, rec := range records {
			if i < len(rec.cells) {
				counts[KindOf(rec.cells[i])]++
			}
		}
		if counts[DateTime] > 0 { // spreadsheets drop the clock at midnight
			counts[DateTime], counts[Day] = counts[DateTime]+counts[Day], 0
		}
		for k, most := Text, 1; k <= DateTime; k++ {
			if counts[k] >= most {
				kinds[i], most = k, counts[k]
			}
		}
	}
	return kinds
}
