package bridge

import (
	"bytes"

	"github.com/tsink/tsink-go/tsink"
)

// answer is the JSON of a reply with points. They lie in the buffers, series after series.
type answer struct {
	Series   []series `json:"series"`
	Next     string   `json:"next,omitempty"`
	Warnings []string `json:"warnings,omitempty"`
	Infos    []string `json:"infos,omitempty"`
	out      *output
}

type series struct {
	identity
	// TimesAt is the offset of its times, which it shares with the series before if they agree.
	TimesAt  int `json:"times_at"`
	timesEnd int
	// Runs has more than one only where floats and histograms alternate.
	Runs []run `json:"runs"`
	// Inexact is a first and a last timestamp.
	Inexact []int64 `json:"inexact,omitempty"`
}

type run struct {
	Kind   tsink.Kind `json:"kind"`
	Points int        `json:"points"`
}

func (c *call) newAnswer() *answer { return &answer{Series: []series{}, out: &c.reply} }

// add copies a piece into the reply, and joins it to the one that it continues.
func (a *answer) add(piece *tsink.Series) {
	if n := len(a.Series); !piece.Continued || n == 0 {
		at := 0
		if n > 0 {
			at = a.Series[n-1].TimesAt
		}
		a.Series = append(a.Series, series{identity: identify(piece.Identity), TimesAt: at, timesEnd: at})
	}
	s := &a.Series[len(a.Series)-1]
	if piece.Inexact != nil {
		first, last := piece.Inexact.Bounds()
		s.Inexact = []int64{first, last}
	}
	if len(s.Runs) == 0 || s.Runs[len(s.Runs)-1].Kind != piece.Kind {
		s.Runs = append(s.Runs, run{Kind: piece.Kind})
	}
	s.Runs[len(s.Runs)-1].Points += piece.Len()

	if !a.out.full {
		a.addTimes(s, asBytes(piece.Timestamps))
		a.addValues(piece)
	}
}

// addTimes writes only what the buffer does not already have. The fields of a measurement, the
// series of a scrape and the buckets of an aggregation have the same times, half of their memory.
func (a *answer) addTimes(s *series, times []byte) {
	have := a.out.buffers[timesBuffer]
	shared := min(len(times), len(have)-s.timesEnd)
	if !bytes.Equal(times[:shared], have[s.timesEnd:][:shared]) {
		own := bytes.Clone(have[s.TimesAt:s.timesEnd]) // the write may move the buffer
		s.TimesAt, s.timesEnd, shared = len(have), len(have)+len(own), 0
		a.out.write(timesBuffer, own)
	}
	a.out.write(timesBuffer, times[shared:])
	s.timesEnd += len(times)
}

func (a *answer) addValues(piece *tsink.Series) {
	switch piece.Kind {
	case tsink.KindFloat:
		a.out.write(wordsBuffer, asBytes(piece.Floats))
	case tsink.KindInt:
		a.out.write(wordsBuffer, asBytes(piece.Ints))
	case tsink.KindUint:
		a.out.write(wordsBuffer, asBytes(piece.Uints))
	case tsink.KindBool:
		for _, b := range piece.Bools {
			if b {
				a.out.word(1)
			} else {
				a.out.word(0)
			}
		}
	case tsink.KindString:
		for _, text := range piece.Strings {
			a.out.blob([]byte(text))
		}
	case tsink.KindBytes:
		for _, data := range piece.Bytes {
			a.out.blob(data)
		}
	case tsink.KindHistogram:
		for _, h := range piece.Histograms {
			a.out.blob(encodeHistogram(h))
		}
	}
}
