package bridge

import "github.com/tsink/tsink-go/tsink"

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
	// Runs has more than one only where floats and histograms alternate.
	Runs []run `json:"runs"`
}

type run struct {
	Kind   tsink.Kind `json:"kind"`
	Points int        `json:"points"`
}

func (c *call) newAnswer() *answer { return &answer{Series: []series{}, out: &c.reply} }

// add copies a piece into the reply, and joins it to the one that it continues.
func (a *answer) add(piece *tsink.Series) {
	if !piece.Continued || len(a.Series) == 0 {
		a.Series = append(a.Series, series{identity: identify(piece.Identity)})
	}
	s := &a.Series[len(a.Series)-1]
	if len(s.Runs) == 0 || s.Runs[len(s.Runs)-1].Kind != piece.Kind {
		s.Runs = append(s.Runs, run{Kind: piece.Kind})
	}
	s.Runs[len(s.Runs)-1].Points += piece.Len()

	a.out.write(timesBuffer, asBytes(piece.Timestamps))
	a.addValues(piece)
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
